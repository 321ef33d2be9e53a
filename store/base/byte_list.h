/* Byte strings copied one after another into a buffer, to be used once a lock is released. */
#pragma once

#include "store/base/buffer.h"

static inline void byte_list_add(struct buffer *list, struct bytes bytes)
{
	buffer_append(list, bytes_of(&bytes.size, sizeof bytes.size));
	buffer_append(list, bytes);
}

/* Takes the first string off `rest`. False if there is none. */
static inline bool byte_list_next(struct bytes *rest, struct bytes *bytes)
{
	if (rest->size == 0)
		return false;
	memcpy(&bytes->size, rest->data, sizeof bytes->size);
	bytes->data = rest->data + sizeof bytes->size;
	*rest = bytes_after(*rest, sizeof bytes->size + bytes->size);
	return true;
}
