/*
 * Reads the history of one register, and exits 0 if it is linearizable and 1 if it is not.
 *
 * A line is CALLED RETURNED OPERATION [NUMBER...], where the first two are times. RETURNED is ? if
 * the outcome is unknown: the operation may then take effect at any later time, or never. The
 * register starts as 0, which stands for a missing key.
 *
 *   read V       it held V                  write V      it now holds V
 *   differs V    it did not hold V          swap V W     it held V, and now holds W
 *   remove       it did not hold 0, and now does
 *   increment    it holds one more
 *
 * This is the search of Wing and Gong, with Lowe's memory of the positions that led nowhere.
 */
#include <err.h>
#include <inttypes.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>

#include "store/base/buffer.h"
#include "store/base/hash_table.h"
#include "store/base/numbers.h"

#define UNKNOWN INT64_MAX

enum kind {
	READ,
	WRITE,
	DIFFERS,
	SWAP,
	REMOVE,
	INCREMENT,
	KIND_COUNT
};

static const struct {
	const char *name;
	size_t numbers;
} kinds[KIND_COUNT] = {{"read", 1}, {"write", 1},  {"differs", 1},
		       {"swap", 2}, {"remove", 0}, {"increment", 0}};

struct operation {
	int64_t called;
	int64_t returned;
	enum kind kind;
	int64_t numbers[2];
	bool placed;
};

struct search {
	struct operation *operations; /* by the time of their call */
	size_t count;
	size_t left;	  /* those with a known outcome that are not placed */
	uint64_t placed;  /* a hash of the set that is */
	void *dead_ends;  /* a tree of the hashes of positions */
	int64_t furthest; /* the latest return that any order got up to */
};

static bool apply(const struct operation *operation, int64_t value, int64_t *next)
{
	const int64_t *numbers = operation->numbers;
	switch (operation->kind) {
	case READ:
	case DIFFERS:
		*next = value;
		return (value == numbers[0]) == (operation->kind == READ);
	case WRITE:
		*next = numbers[0];
		return true;
	case SWAP:
		*next = numbers[1];
		return value == numbers[0];
	case REMOVE:
		*next = 0;
		return value != 0;
	default:
		*next = value + 1;
		return true;
	}
}

static int compare_hashes(const void *a, const void *b)
{
	return (*(const uint64_t *)a > *(const uint64_t *)b) -
	       (*(const uint64_t *)a < *(const uint64_t *)b);
}

static bool is_new_position(struct search *search, int64_t value, int64_t known_value)
{
	const int64_t values[] = {value, known_value};
	uint64_t *hash = malloc(sizeof *hash);
	if (hash == NULL)
		err(2, "memory");
	*hash = hash_bytes(bytes_of(values, sizeof values), search->placed);
	uint64_t **found = tsearch(hash, &search->dead_ends, compare_hashes);
	if (found == NULL)
		err(2, "memory");
	if (*found == hash)
		return true;
	free(hash);
	return false;
}

static void flip(struct search *search, size_t index)
{
	struct operation *operation = &search->operations[index];
	operation->placed = !operation->placed;
	search->placed ^= hash_bytes(bytes_of(&index, sizeof index), 0);
	if (operation->returned != UNKNOWN)
		search->left = operation->placed ? search->left - 1 : search->left + 1;
}

/*
 * `known_value` is what the last operation with a known outcome left. Those with none are tried
 * only where the next operation needs them, since they can always be put off.
 */
static bool can_finish(struct search *search, int64_t value, int64_t known_value)
{
	if (search->left == 0)
		return true;
	if (!is_new_position(search, value, known_value))
		return false;
	int64_t first_return = UNKNOWN;
	for (size_t i = 0; i < search->count; i++)
		if (!search->operations[i].placed)
			first_return = earlier_of(first_return, search->operations[i].returned);
	search->furthest = later_of(search->furthest, first_return);

	for (size_t i = 0; i < search->count && search->operations[i].called <= first_return; i++) {
		const struct operation *operation = &search->operations[i];
		int64_t next;
		int64_t next_without;
		if (operation->placed || !apply(operation, value, &next))
			continue;
		const bool is_known = operation->returned != UNKNOWN;
		const bool can_do_without = apply(operation, known_value, &next_without) &&
					    (operation->kind == DIFFERS || next == next_without);
		if ((value != known_value && can_do_without) || (!is_known && next == value))
			continue;
		flip(search, i);
		if (can_finish(search, next, is_known ? next : known_value))
			return true;
		flip(search, i);
	}
	return false;
}

static int64_t number_of(const char *word)
{
	char *end = NULL;
	const int64_t number = word != NULL ? strtoll(word, &end, 10) : 0;
	if (word == NULL || *end != '\0')
		errx(2, "a line lacks a number");
	return number;
}

static struct operation parse(char *line)
{
	const char *words[6] = {0};
	char *rest = NULL;
	size_t count = 0;
	while (count < COUNT_OF(words) &&
	       (words[count] = strtok_r(count == 0 ? line : NULL, " \n", &rest)) != NULL)
		count++;
	struct operation operation = {.called = number_of(words[0])};
	while (count > 2 && operation.kind < KIND_COUNT &&
	       strcmp(words[2], kinds[operation.kind].name) != 0)
		operation.kind++;
	if (count < 3 || operation.kind == KIND_COUNT || count != 3 + kinds[operation.kind].numbers)
		errx(2, "the line that starts with %" PRId64 " is no operation", operation.called);
	operation.returned = strcmp(words[1], "?") == 0 ? UNKNOWN : number_of(words[1]);
	for (size_t i = 3; i < count; i++)
		operation.numbers[i - 3] = number_of(words[i]);
	return operation;
}

static int compare_calls(const void *left, const void *right)
{
	const struct operation *a = left;
	const struct operation *b = right;
	return (a->called > b->called) - (a->called < b->called);
}

int main(void)
{
	struct buffer list = {0};
	struct search search = {0};
	for (char line[256]; fgets(line, sizeof line, stdin) != NULL; search.count++) {
		const struct operation operation = parse(line);
		buffer_append(&list, bytes_of(&operation, sizeof operation));
		search.left += operation.returned != UNKNOWN;
	}
	if (list.failed || ferror(stdin) || search.left == 0)
		errx(2, "there is no history to check");
	search.operations = (struct operation *)(void *)list.data;
	qsort(search.operations, search.count, sizeof *search.operations, compare_calls);
	const size_t unknown = search.count - search.left;
	const bool linearizable = can_finish(&search, 0, 0);
	if (linearizable)
		printf("linearizable: %zu operations, %zu of unknown outcome\n", search.count,
		       unknown);
	else
		printf("not linearizable: no order gets past time %" PRId64 "\n", search.furthest);
	tdestroy(search.dead_ends, free);
	buffer_free(&list);
	return linearizable ? 0 : 1;
}
