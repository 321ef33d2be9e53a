/* Go's quoted strings, which etcdctl reads in a transaction and writes in its fields format. */
#pragma once

#include "store/base/buffer.h"

/* Appends `text` as Go's %q has it, with the quotes. */
void quote_append(struct bytes text, struct buffer *out);

/*
 * Appends part of a longer text without quotes, and returns how much it took. Unless the part is
 * the `last`, up to three bytes that may begin a character are left for the next call.
 */
size_t quote_append_part(struct bytes text, bool last, struct buffer *out);

/* Reads the "..." or `...` that `*text` starts with into `out`, and moves `*text` past it. */
enum error quote_read(struct bytes *text, struct buffer *out);
