/* Numbers the lines of two texts, finds an edit script between the numbers, and tidies it. */
#include "fs/text/line_diff.h"

#include <stdlib.h>

#include "fs/text/edit_script.h"
#include "store/base/buffer.h"
#include "store/base/cancel.h"
#include "store/base/hash_table.h"
#include "store/base/numbers.h"

#define LINES_MAX (UINT32_MAX / 2)

struct side {
	struct bytes text;
	size_t count;
	size_t *offsets; /* of each line, and then of the text's end */
	bool *changed;	 /* for each line, and then one that stays false */

	/* The lines from `start` up to `end` lie between the texts' common ends. */
	size_t start, end;
	uint32_t *classes; /* for each of those, a number that equal lines share */
};

/* Lines that are equal. */
struct line_class {
	struct hash_entry entry;
	struct bytes line;
	bool in_side[2];
};

/* A run of changed lines, which may be empty. The nth runs of the two sides make a hunk. */
struct run {
	struct side *side;
	size_t start, end;
};

static size_t first_line_size(struct bytes text)
{
	return smaller(bytes_find(text, '\n') + 1, text.size);
}

size_t text_count_lines(struct bytes text)
{
	size_t count = 0;
	for (; text.size > 0; count++)
		text = bytes_after(text, first_line_size(text));
	return count;
}

static struct bytes line_at(const struct side *side, size_t line)
{
	return bytes_of(side->text.data + side->offsets[line],
			side->offsets[line + 1] - side->offsets[line]);
}

static enum error split_lines(struct side *side)
{
	side->end = side->count = text_count_lines(side->text);
	if (side->count > LINES_MAX)
		return fail(ERR_FILE_TOO_BIG, "a text of %zu lines is too long to compare",
			    side->count);
	side->offsets = calloc(side->count + 1, sizeof *side->offsets);
	side->changed = calloc(side->count + 1, sizeof *side->changed);
	if (side->offsets == NULL || side->changed == NULL)
		return ERR_NO_MEMORY;
	for (size_t i = 0; i < side->count; i++)
		side->offsets[i + 1] = side->offsets[i] +
				       first_line_size(bytes_after(side->text, side->offsets[i]));
	return cancel_check();
}

static void skip_common_ends(struct side *a, struct side *b)
{
	while (a->start < a->end && b->start < b->end &&
	       bytes_equal(line_at(a, a->start), line_at(b, b->start))) {
		a->start++;
		b->start++;
	}
	while (a->start < a->end && b->start < b->end &&
	       bytes_equal(line_at(a, a->end - 1), line_at(b, b->end - 1))) {
		a->end--;
		b->end--;
	}
}

/* A new class takes the next free place in `classes`. */
static struct line_class *class_of(struct hash_table *table, struct line_class *classes,
				   struct bytes line)
{
	const uint64_t hash = hash_bytes(line, 0);
	for (struct hash_entry *entry = hash_table_first(table, hash); entry != NULL;
	     entry = hash_table_next(entry)) {
		struct line_class *known = CONTAINER_OF(entry, struct line_class, entry);
		if (bytes_equal(known->line, line))
			return known;
	}
	struct line_class *added = &classes[table->count];
	added->line = line;
	hash_table_add(table, &added->entry, hash);
	return added;
}

static enum error classify(struct side sides[2], struct hash_table *table,
			   struct line_class *classes)
{
	for (size_t s = 0; s < 2; s++) {
		struct side *side = &sides[s];
		side->classes = calloc(side->end - side->start + 1, sizeof *side->classes);
		if (side->classes == NULL)
			return ERR_NO_MEMORY;
		for (size_t i = side->start; i < side->end; i++) {
			TRY(cancel_check());
			struct line_class *found = class_of(table, classes, line_at(side, i));
			found->in_side[s] = true;
			side->classes[i - side->start] = (uint32_t)(found - classes);
		}
	}
	return OK;
}

/* A line that the other side lacks is changed for certain, so the search is spared it. */
static enum error search_shared_lines(struct side sides[2], const struct line_class *classes,
				      size_t line_count)
{
	bool *changed = calloc(line_count, sizeof *changed);
	if (changed == NULL)
		return ERR_NO_MEMORY;
	size_t kept[2] = {0, 0};
	for (size_t s = 0; s < 2; s++)
		for (size_t i = sides[s].start; i < sides[s].end; i++) {
			const uint32_t number = sides[s].classes[i - sides[s].start];
			if (classes[number].in_side[1 - s])
				sides[s].classes[kept[s]++] = number;
			else
				sides[s].changed[i] = true;
		}
	const enum error error =
		edit_script_find((struct sequence){sides[0].classes, kept[0], changed},
				 (struct sequence){sides[1].classes, kept[1], changed + kept[0]});
	for (size_t s = 0, next = 0; s < 2; s++)
		for (size_t i = sides[s].start; i < sides[s].end; i++)
			if (!sides[s].changed[i])
				sides[s].changed[i] = changed[next++];
	free(changed);
	return error;
}

static enum error mark_changes(struct side sides[2])
{
	skip_common_ends(&sides[0], &sides[1]);
	const size_t line_count = sides[0].end - sides[0].start + sides[1].end - sides[1].start;
	if (line_count == 0)
		return OK;
	struct hash_table table;
	TRY(hash_table_init(&table));
	struct line_class *classes = calloc(line_count, sizeof *classes);
	enum error error = classes != NULL ? classify(sides, &table, classes) : ERR_NO_MEMORY;
	hash_table_free(&table);
	if (error == OK)
		error = search_shared_lines(sides, classes, line_count);
	free(classes);
	return error;
}

static struct run run_from(struct side *side, size_t start)
{
	struct run run = {side, start, start};
	while (side->changed[run.end])
		run.end++;
	return run;
}

static struct run run_up_to(struct side *side, size_t end)
{
	struct run run = {side, end, end};
	while (run.start > 0 && side->changed[run.start - 1])
		run.start--;
	return run;
}

/* Steps both runs over the unchanged line that follows them. False at the texts' end. */
static bool next_runs(struct run *run, struct run *other)
{
	if (run->end == run->side->count)
		return false;
	*run = run_from(run->side, run->end + 1);
	*other = run_from(other->side, other->end + 1);
	return true;
}

/* Moves `run` by a line if that gives the same text. It joins any run that it then touches. */
static bool slide_up(struct run *run, struct run *other)
{
	struct side *side = run->side;
	if (run->start == 0 ||
	    !bytes_equal(line_at(side, run->start - 1), line_at(side, run->end - 1)))
		return false;
	side->changed[--run->end] = false;
	side->changed[--run->start] = true;
	run->start = run_up_to(side, run->start).start;
	*other = run_up_to(other->side, other->start - 1);
	return true;
}

static bool slide_down(struct run *run, struct run *other)
{
	struct side *side = run->side;
	if (run->end == side->count ||
	    !bytes_equal(line_at(side, run->start), line_at(side, run->end)))
		return false;
	side->changed[run->start++] = false;
	side->changed[run->end] = true;
	run->end = run_from(side, run->end).end;
	*other = run_from(other->side, other->end + 1);
	return true;
}

/* Leaves `run` at the last place where it faces changed lines, or else at its last place. */
static enum error settle(struct run *run, struct run *other)
{
	size_t count;
	bool can_face_change;
	do {
		TRY(cancel_check());
		count = run->end - run->start;
		while (slide_up(run, other))
			continue;
		can_face_change = other->end > other->start;
		while (slide_down(run, other))
			can_face_change |= other->end > other->start;
	} while (count != run->end - run->start);
	while (can_face_change && other->end == other->start && slide_up(run, other))
		continue;
	return OK;
}

static enum error settle_runs(struct side *side, struct side *other_side)
{
	struct run run = run_from(side, 0), other = run_from(other_side, 0);
	do {
		if (run.end > run.start)
			TRY(settle(&run, &other));
	} while (next_runs(&run, &other));
	return OK;
}

static struct line_range range_of(struct run run)
{
	const size_t *offsets = run.side->offsets;
	return (struct line_range){run.start, run.end - run.start, offsets[run.start],
				   offsets[run.end] - offsets[run.start]};
}

static enum error collect_hunks(struct side sides[2], struct line_diff *diff)
{
	struct buffer hunks = {0};
	struct run before = run_from(&sides[0], 0), after = run_from(&sides[1], 0);
	do {
		if (before.end > before.start || after.end > after.start) {
			const struct hunk hunk = {range_of(before), range_of(after)};
			buffer_append(&hunks, bytes_of(&hunk, sizeof hunk));
		}
	} while (next_runs(&before, &after));
	if (hunks.failed) {
		buffer_free(&hunks);
		return ERR_NO_MEMORY;
	}
	*diff = (struct line_diff){(void *)hunks.data, hunks.size / sizeof(struct hunk)};
	return OK;
}

static enum error compare_sides(struct side sides[2], struct line_diff *diff)
{
	TRY(split_lines(&sides[0]));
	TRY(split_lines(&sides[1]));
	TRY(mark_changes(sides));
	TRY(settle_runs(&sides[0], &sides[1]));
	TRY(settle_runs(&sides[1], &sides[0]));
	return collect_hunks(sides, diff);
}

enum error line_diff_compute(struct bytes before, struct bytes after, struct line_diff *diff)
{
	*diff = (struct line_diff){0};
	struct side sides[2] = {{.text = before}, {.text = after}};
	const enum error error = compare_sides(sides, diff);
	for (size_t s = 0; s < 2; s++) {
		free(sides[s].offsets);
		free(sides[s].changed);
		free(sides[s].classes);
	}
	return error;
}

void line_diff_free(struct line_diff *diff)
{
	free(diff->hunks);
	*diff = (struct line_diff){0};
}
