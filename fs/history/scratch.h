/* The files that editors keep beside the one that they edit. */
#pragma once

#include "store/base/bytes.h"

enum scratch_kind {
	SCRATCH_NONE,
	SCRATCH_BACKUP,	 /* name~, which outlives the editor */
	SCRATCH_SESSION, /* .name.swp, .#name, #name# and vim's probe 4913, which it removes itself
			  */
};

static inline enum scratch_kind scratch_kind_of(struct bytes name)
{
	const bool is_swap = name.size >= 5 && name.data[0] == '.' && !bytes_ends_with(name, '/') &&
			     memcmp(name.data + name.size - 4, ".sw", 3) == 0;
	const bool is_autosave =
		name.size >= 2 && name.data[0] == '#' && bytes_ends_with(name, '#');
	const bool is_lock = bytes_has_prefix(name, BYTES(".#")) && !bytes_ends_with(name, '/');
	if (is_swap || is_autosave || is_lock || bytes_equal(name, BYTES("4913")))
		return SCRATCH_SESSION;
	return bytes_ends_with(name, '~') ? SCRATCH_BACKUP : SCRATCH_NONE;
}
