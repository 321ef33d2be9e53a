/*
 * E. Myers, "An O(ND) Difference Algorithm and Its Variations", section 4b. A point (x, y) has x
 * items of `a` and y of `b` behind it, and lies on diagonal x - y. Searches from both corners of a
 * box meet on a shortest path, which splits the box in two. As in GNU diff, a search that reaches
 * the cost limit settles for the point that got furthest.
 */
#include "fs/text/edit_script.h"

#include <stdlib.h>

#include "store/base/cancel.h"
#include "store/base/numbers.h"

/* The work is about the items times the cost limit, so longer sequences get a lower limit. */
#define WORK_MAX (INT64_C(1) << 26)
#define COST_LIMIT_MIN 64
#define COST_LIMIT_MAX 4096

struct point {
	int64_t x, y;
};

struct box {
	struct point start, end;
};

struct search {
	struct sequence a, b;
	int64_t cost_limit;
	int64_t *reached[2]; /* room for a frontier in each direction */
};

/*
 * The furthest points that one search has reached at its current cost. The backward search sees
 * the box turned around, so both start at (0, 0).
 */
struct frontier {
	const uint32_t *a, *b; /* the first items that it meets */
	int64_t step;	       /* 1 or -1 */
	int64_t *x;	       /* by diagonal */
	int64_t low, high;     /* every second diagonal between these is set */
};

/* Extends each path by one edit, and then along equal items. */
static void advance(struct frontier *frontier, struct point size)
{
	const struct frontier old = *frontier;
	frontier->low += old.low > -size.y ? -1 : 1;
	frontier->high += old.high < size.x ? 1 : -1;
	for (int64_t k = frontier->low; k <= frontier->high; k += 2) {
		const int64_t by_deleting = k > old.low ? old.x[k - 1] + 1 : 0;
		const int64_t by_inserting = k < old.high ? old.x[k + 1] : 0;
		const int64_t edge = earlier_of(size.x, size.y + k);
		int64_t x = earlier_of(later_of(by_deleting, by_inserting), edge);
		while (x < edge && old.a[x * old.step] == old.b[(x - k) * old.step])
			x++;
		old.x[k] = x;
	}
}

/* Finds a point of `frontier` that `other` has reached or passed. */
static bool meet(const struct frontier *frontier, const struct frontier *other, struct point size,
		 struct point *found)
{
	const int64_t delta = size.x - size.y;
	const int64_t low = later_of(frontier->low, delta - other->high);
	const int64_t high = earlier_of(frontier->high, delta - other->low);
	if ((delta - frontier->low - other->low) % 2 != 0)
		return false;
	for (int64_t i = 0; i <= high - low; i += 2) {
		const int64_t k = frontier->step > 0 ? high - i : low + i;
		if (frontier->x[k] + other->x[delta - k] >= size.x) {
			*found = (struct point){frontier->x[k], frontier->x[k] - k};
			return true;
		}
	}
	return false;
}

static struct point furthest(const struct frontier *frontier)
{
	struct point best = {0, 0};
	for (int64_t k = frontier->low; k <= frontier->high; k += 2)
		if (2 * frontier->x[k] - k > best.x + best.y)
			best = (struct point){frontier->x[k], frontier->x[k] - k};
	return best;
}

static struct point point_in(struct box box, const struct frontier *frontier, struct point point)
{
	return frontier->step > 0 ? (struct point){box.start.x + point.x, box.start.y + point.y}
				  : (struct point){box.end.x - point.x, box.end.y - point.y};
}

/* The box is not empty in either direction, and its first items differ, as do its last. */
static enum error find_split(const struct search *search, struct box box, struct point *split)
{
	const struct point size = {box.end.x - box.start.x, box.end.y - box.start.y};
	const uint32_t *a = search->a.items, *b = search->b.items;
	struct frontier frontiers[2] = {
		{a + box.start.x, b + box.start.y, 1, search->reached[0], 0, 0},
		{a + box.end.x - 1, b + box.end.y - 1, -1, search->reached[1], 0, 0},
	};
	frontiers[0].x[0] = frontiers[1].x[0] = 0;
	for (int64_t cost = 1; cost <= search->cost_limit; cost++) {
		TRY(cancel_check());
		for (size_t i = 0; i < 2; i++) {
			advance(&frontiers[i], size);
			if (meet(&frontiers[i], &frontiers[1 - i], size, split)) {
				*split = point_in(box, &frontiers[i], *split);
				return OK;
			}
		}
	}
	const struct point best[2] = {furthest(&frontiers[0]), furthest(&frontiers[1])};
	const size_t winner = best[1].x + best[1].y > best[0].x + best[0].y;
	*split = point_in(box, &frontiers[winner], best[winner]);
	return OK;
}

static struct box without_equal_ends(const struct search *search, struct box box)
{
	const uint32_t *a = search->a.items, *b = search->b.items;
	while (box.start.x < box.end.x && box.start.y < box.end.y &&
	       a[box.start.x] == b[box.start.y])
		box.start = (struct point){box.start.x + 1, box.start.y + 1};
	while (box.start.x < box.end.x && box.start.y < box.end.y &&
	       a[box.end.x - 1] == b[box.end.y - 1])
		box.end = (struct point){box.end.x - 1, box.end.y - 1};
	return box;
}

static int64_t items_in(struct box box)
{
	return box.end.x - box.start.x + box.end.y - box.start.y;
}

/* Recurses into the smaller part alone, which keeps the stack shallow. */
static enum error compare(const struct search *search, struct box box)
{
	box = without_equal_ends(search, box);
	while (box.start.x < box.end.x && box.start.y < box.end.y) {
		struct point split;
		TRY(find_split(search, box, &split));
		const struct box parts[2] = {{box.start, split}, {split, box.end}};
		const size_t small = items_in(parts[1]) < items_in(parts[0]);
		TRY(compare(search, parts[small]));
		box = without_equal_ends(search, parts[1 - small]);
	}
	for (int64_t x = box.start.x; x < box.end.x; x++)
		search->a.changed[x] = true;
	for (int64_t y = box.start.y; y < box.end.y; y++)
		search->b.changed[y] = true;
	return OK;
}

enum error edit_script_find(struct sequence a, struct sequence b)
{
	const struct box whole = {.end = {(int64_t)a.count, (int64_t)b.count}};
	const int64_t affordable = WORK_MAX / (items_in(whole) + 1);
	const int64_t useful = earlier_of(items_in(whole), COST_LIMIT_MAX);
	const int64_t limit = later_of(earlier_of(affordable, useful), COST_LIMIT_MIN);
	const size_t diagonals = 2 * (size_t)limit + 1;
	int64_t *reached = calloc(2 * diagonals, sizeof *reached);
	if (reached == NULL)
		return ERR_NO_MEMORY;
	const struct search search = {a, b, limit, {reached + limit, reached + diagonals + limit}};
	const enum error error = compare(&search, whole);
	free(reached);
	return error;
}
