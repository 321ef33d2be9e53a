/*
 * The lines in which two texts differ.
 *
 * This and merge.h run in the daemon, which may be serving /etc and would then wait for itself. So
 * they start no child, such as diff or diff3, and load no library that reads /etc, as libgit2 does.
 *
 * A line includes its LF. So a CR before that is part of the line, and a last line without an LF
 * differs from the same line with one.
 */
#pragma once

#include "store/base/bytes.h"
#include "store/base/error.h"

/* Consecutive lines of a text. An empty range is the place before line `first`. */
struct line_range {
	size_t first; /* counted from 0 */
	size_t count;
	size_t offset; /* the same range, in bytes */
	size_t size;
};

/* Lines of the first text, and those that replace them in the second. At most one is empty. */
struct hunk {
	struct line_range before;
	struct line_range after;
};

/* The hunks are in order, with at least one unchanged line between any two. */
struct line_diff {
	struct hunk *hunks;
	size_t count;
};

/*
 * Finds the hunks that turn `before` into `after`. They hold as few lines as possible, unless the
 * texts differ so much that finding the fewest would be slow. A hunk that repeated lines let stand
 * in several places joins a neighbouring hunk if it can, and otherwise takes the last place.
 * Fails if the work is cancelled, and leaves `diff` empty after any failure.
 */
enum error line_diff_compute(struct bytes before, struct bytes after, struct line_diff *diff);

/* Leaves `diff` empty. */
void line_diff_free(struct line_diff *diff);

size_t text_count_lines(struct bytes text);

static inline struct bytes line_range_bytes(struct bytes text, struct line_range range)
{
	return bytes_of(bytes_after(text, range.offset).data, range.size);
}
