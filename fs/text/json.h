/* Arbitrary bytes in JSON, whose strings must be Unicode. NULL and false mean out of memory. */
#pragma once

#include <jansson.h>

#include "store/base/buffer.h"

/* A string in which each byte of invalid UTF-8 has become U+FFFD. */
json_t *json_of_bytes(struct bytes raw);

/*
 * Sets the member `name` to json_of_bytes(raw). If `raw` is not valid UTF-8, it also sets
 * NAME_base64 to the exact bytes.
 */
bool json_put_bytes(json_t *object, const char *name, struct bytes raw);

/*
 * Appends `value` on one line, in ASCII and with no newline. A NULL value marks the buffer as
 * failed.
 */
void json_append_text(const json_t *value, struct buffer *out);
