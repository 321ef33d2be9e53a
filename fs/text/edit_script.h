/* A short edit script between two sequences of numbers, by Myers's algorithm in linear space. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "store/base/error.h"

struct sequence {
	const uint32_t *items;
	size_t count;
	bool *changed; /* one for each item, all false at first */
};

/*
 * Sets `changed` for the items to delete from `a` and to insert from `b`; the rest are equal, pair
 * by pair. The script is the shortest, unless that would cost too much. Calls cancel_check.
 */
enum error edit_script_find(struct sequence a, struct sequence b);
