/* A three-way merge of lines. line_diff.h says why it uses neither diff3 nor libgit2. */
#pragma once

#include "store/base/buffer.h"

/*
 * Replaces the contents of `out` with `base` plus the changes of both `ours` and `theirs`, none of
 * which may lie in `out`. A change that both made is made once. Unlike in git, changes to
 * neighbouring lines merge. It sets `conflict`, leaves `out` empty and returns OK if:
 *
 * - two different changes overlap, or insert at the same place;
 * - repeated lines leave it open which of two changes comes first, or whether both remove the same
 *   lines;
 * - neighbouring changes add the same line, which would then be there twice;
 * - a line would follow one that has no newline;
 * - the result would mix LF and CRLF, and neither side does;
 * - the three texts all differ, and one is binary.
 *
 * Fails if the work is cancelled.
 */
enum error text_merge(struct bytes base, struct bytes ours, struct bytes theirs, struct buffer *out,
		      bool *conflict);

/* Whether it holds a NUL. */
bool text_is_binary(struct bytes text);
