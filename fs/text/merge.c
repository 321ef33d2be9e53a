/* Applies the hunks of two diffs from one base in order, and checks each against the one before. */
#include "fs/text/merge.h"

#include "fs/text/line_diff.h"
#include "store/base/numbers.h"

struct side {
	struct bytes text;
	struct line_diff diff;
	size_t next; /* the first hunk that is not applied yet */
};

/* A hunk, in bytes of the base. */
struct replacement {
	const struct side *side; /* NULL if both made it */
	size_t start, end;
	struct bytes added;
	size_t slack_up, slack_down; /* how far it could move and still give its side's text */
};

bool text_is_binary(struct bytes text)
{
	return bytes_find(text, '\0') < text.size;
}

static bool starts_line(struct bytes text, size_t offset)
{
	return offset == 0 || text.data[offset - 1] == '\n';
}

/* How many bytes of whole lines, up to `limit`, come both before `range` and before its end. */
static size_t slack_up(struct bytes text, struct line_range range, size_t limit)
{
	const size_t start = range.offset, end = range.offset + range.size;
	size_t slack = 0;
	for (size_t i = 1; i <= limit && text.data[start - i] == text.data[end - i]; i++)
		if (starts_line(text, start - i) && starts_line(text, end - i))
			slack = i;
	return slack;
}

static size_t slack_down(struct bytes text, struct line_range range, size_t limit)
{
	const size_t start = range.offset, end = range.offset + range.size;
	size_t slack = 0;
	for (size_t i = 0; i < limit && text.data[start + i] == text.data[end + i]; i++)
		if (text.data[start + i] == '\n')
			slack = i + 1;
	return slack;
}

static size_t end_of(struct line_range range)
{
	return range.offset + range.size;
}

static struct replacement take_hunk(struct bytes base, struct side *side)
{
	const size_t index = side->next++;
	const struct hunk *hunk = &side->diff.hunks[index];
	struct replacement taken = {.side = side,
				    .start = hunk->before.offset,
				    .end = end_of(hunk->before),
				    .added = line_range_bytes(side->text, hunk->after)};
	if (hunk->before.size > 0 && hunk->after.size > 0)
		return taken;
	const struct bytes text = hunk->before.size > 0 ? base : side->text;
	const struct line_range range = hunk->before.size > 0 ? hunk->before : hunk->after;
	const size_t above = index > 0 ? end_of(hunk[-1].before) : 0;
	const size_t below = side->next < side->diff.count ? hunk[1].before.offset : base.size;
	taken.slack_up = slack_up(text, range, taken.start - above);
	taken.slack_down = slack_down(text, range, below - taken.end);
	return taken;
}

static const struct hunk *next_hunk(const struct side *side)
{
	return side->next < side->diff.count ? &side->diff.hunks[side->next] : NULL;
}

/* Takes the hunk that comes first in the base. False if none is left. */
static bool take_next(struct bytes base, struct side sides[2], struct replacement *taken)
{
	const struct hunk *ours = next_hunk(&sides[0]), *theirs = next_hunk(&sides[1]);
	if (ours == NULL && theirs == NULL)
		return false;
	if (ours == NULL || theirs == NULL) {
		*taken = take_hunk(base, &sides[ours == NULL]);
		return true;
	}
	const struct line_range a = ours->before, b = theirs->before;
	*taken = take_hunk(base,
			   &sides[a.offset != b.offset ? b.offset < a.offset : b.size < a.size]);
	if (a.offset == b.offset && a.size == b.size &&
	    bytes_equal(taken->added, line_range_bytes(sides[1].text, theirs->after))) {
		sides[1].next++;
		taken->side = NULL;
	}
	return true;
}

static enum error share_a_line(struct bytes a, struct bytes b, bool *shared)
{
	struct line_diff diff;
	TRY(line_diff_compute(a, b, &diff));
	*shared = diff.count != 1 || diff.hunks[0].before.size < a.size;
	line_diff_free(&diff);
	return OK;
}

static enum error check_pair(const struct replacement *first, const struct replacement *second,
			     bool *conflict)
{
	if (first->side == NULL || second->side == NULL || first->side == second->side)
		return OK;
	if (second->start < first->end) {
		*conflict = true;
		return OK;
	}
	const size_t slack = first->slack_down + second->slack_up;
	const bool could_swap = slack >= second->end - first->start;
	const bool both_remove = first->end > first->start && second->end > second->start;
	const bool could_nest =
		slack >= smaller(second->start - first->start, second->end - first->end);
	const bool could_touch = slack >= second->start - first->end;
	*conflict = could_swap || (both_remove && could_nest);
	if (!*conflict && could_touch && first->added.size > 0 && second->added.size > 0)
		return share_a_line(first->added, second->added, conflict);
	return OK;
}

static void append_lines(struct buffer *out, struct bytes lines, bool *conflict)
{
	if (lines.size > 0 && !starts_line(buffer_bytes(out), out->size))
		*conflict = true;
	buffer_append(out, lines);
}

static enum error apply_hunks(struct bytes base, struct side sides[2], struct buffer *out,
			      bool *conflict)
{
	struct replacement last = {0};
	for (struct replacement next; take_next(base, sides, &next); last = next) {
		TRY(check_pair(&last, &next, conflict));
		if (*conflict)
			return OK;
		append_lines(out, bytes_after(bytes_of(base.data, next.start), last.end), conflict);
		append_lines(out, next.added, conflict);
		if (*conflict || out->failed)
			return buffer_status(out);
	}
	append_lines(out, bytes_after(base, last.end), conflict);
	return buffer_status(out);
}

static bool mixes_line_ends(struct bytes text)
{
	bool seen[2] = {false, false};
	for (size_t end; (end = bytes_find(text, '\n')) < text.size;
	     text = bytes_after(text, end + 1))
		seen[end > 0 && text.data[end - 1] == '\r'] = true;
	return seen[0] && seen[1];
}

enum error text_merge(struct bytes base, struct bytes ours, struct bytes theirs, struct buffer *out,
		      bool *conflict)
{
	*conflict = false;
	buffer_clear(out);
	if (bytes_equal(base, ours))
		return buffer_set(out, theirs);
	if (bytes_equal(base, theirs) || bytes_equal(ours, theirs))
		return buffer_set(out, ours);
	if (text_is_binary(base) || text_is_binary(ours) || text_is_binary(theirs)) {
		*conflict = true;
		return OK;
	}
	struct side sides[2] = {{.text = ours}, {.text = theirs}};
	enum error error = line_diff_compute(base, ours, &sides[0].diff);
	if (error == OK)
		error = line_diff_compute(base, theirs, &sides[1].diff);
	if (error == OK)
		error = apply_hunks(base, sides, out, conflict);
	if (error == OK && !*conflict && mixes_line_ends(buffer_bytes(out)))
		*conflict = !mixes_line_ends(ours) && !mixes_line_ends(theirs);
	if (error != OK || *conflict)
		buffer_clear(out);
	line_diff_free(&sides[0].diff);
	line_diff_free(&sides[1].diff);
	return error;
}
