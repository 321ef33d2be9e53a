/* Ranking known words by their edit distance from a mistyped one. */
#include "fs/cli/common/suggestion.h"

#include <ctype.h>
#include <stdbool.h>
#include <string.h>

static size_t smaller(size_t a, size_t b)
{
	return a < b ? a : b;
}

static bool same_letter(char a, char b)
{
	return tolower((unsigned char)a) == tolower((unsigned char)b);
}

/* Edit distance, with two swapped neighbours as one edit and letter case as none. */
static size_t distance_between(const char *a, size_t a_size, const char *b, size_t b_size)
{
	size_t cost[CLI_WORD_MAX + 1][CLI_WORD_MAX + 1];
	for (size_t i = 0; i <= a_size; i++)
		for (size_t j = 0; j <= b_size; j++) {
			if (i == 0 || j == 0) {
				cost[i][j] = i + j;
				continue;
			}
			size_t best = smaller(cost[i - 1][j], cost[i][j - 1]) + 1;
			best = smaller(best, cost[i - 1][j - 1] + !same_letter(a[i - 1], b[j - 1]));
			if (i > 1 && j > 1 && same_letter(a[i - 1], b[j - 2]) &&
			    same_letter(a[i - 2], b[j - 1]))
				best = smaller(best, cost[i - 2][j - 2] + 1);
			cost[i][j] = best;
		}
	return cost[a_size][b_size];
}

void suggestion_offer(struct suggestion *suggestion, const char *known)
{
	const size_t typed_size = strcspn(suggestion->typed, "=");
	const size_t known_size = strlen(known);
	if (typed_size == 0 || typed_size > CLI_WORD_MAX || known_size > CLI_WORD_MAX)
		return;
	const size_t distance = distance_between(suggestion->typed, typed_size, known, known_size);
	const size_t shorter = smaller(typed_size, known_size);
	const bool one_starts_other =
		shorter >= 3 && strncasecmp(suggestion->typed, known, shorter) == 0;
	if (distance > (shorter <= 4 ? 1 : 2) && !one_starts_other)
		return;
	if (suggestion->best == NULL || distance < suggestion->distance) {
		suggestion->best = known;
		suggestion->distance = distance;
	}
}
