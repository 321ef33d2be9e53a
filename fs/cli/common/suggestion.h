/* "Did you mean": finding the known word that is closest to a mistyped one. */
#pragma once

#include <stddef.h>

#define CLI_WORD_MAX 40 /* no name of a command or an option is longer */

/* Set `typed`, call suggestion_offer with each known word, and then read `best`. */
struct suggestion {
	const char *typed;
	const char *best; /* NULL until a word is close enough */
	size_t distance;  /* the edit distance from `typed` to `best` */
};

void suggestion_offer(struct suggestion *suggestion, const char *known);
