/*
 * The revision that was current at a time, when the clock may have been wrong.
 *
 * Eras that uptime ties together form a run. A time can be read in several ways: as what the clock
 * showed in some era, as what the last clock of a run would have shown, or as a moment between two
 * eras. Each reading proposes a revision, and the answer stands only if they agree. The cost is a
 * pass over the eras in memory and a search of the store for each reading.
 */
#include <inttypes.h>

#include "mvcc/clock/timeline.h"

#define SETTLED_MS 3600000 /* a clock that ran so long without being set was probably right */
#define WAY_OUT "; name a revision by its number, which revfs log shows"

struct lookup {
	const struct timeline *timeline;
	int64_t time_ms;
	int64_t revision;    /* -1 until one is proposed */
	int64_t alternative; /* -1 unless another was */
	bool supported;	     /* by a reading that can stand alone */
	bool ambiguous;
	/* Readings that span about a year or more, or end in the future, are the last resort. */
	size_t remote_count;
	int64_t remote; /* the revision of one, or -1 if that cannot be believed */
};

static void propose(struct lookup *lookup, int64_t revision, bool stands_alone)
{
	if (revision < lookup->timeline->compacted)
		revision = lookup->timeline->compacted - 1;
	if (lookup->revision < 0)
		lookup->revision = revision;
	else if (revision != lookup->revision)
		lookup->alternative = revision;
	lookup->supported |= stands_alone;
}

static bool is_remote(const struct lookup *lookup, const struct bracket *bracket)
{
	return bracket->until_ms - bracket->from_ms > CLOCK_PAUSE_MAX_MS ||
	       bracket->until_ms > lookup->timeline->now_ms;
}

/* Whether other eras show that a time at either end of a bracket in or after `era` is wrong. */
static bool is_contradicted(const struct lookup *lookup, size_t era, const struct bracket *bracket)
{
	const struct timeline *timeline = lookup->timeline;
	const bool remote = is_remote(lookup, bracket);
	if (bracket->from_ms < CLOCK_EARLIEST_MS || bracket->until_ms > timeline->now_ms)
		return true;
	for (size_t i = 0; i < era; i++) {
		const struct era *earlier = &timeline->eras[i];
		/* A boot whose clock stayed wrong may really lie within a remote bracket. */
		const bool undated = remote && !eras_share_boot(earlier, earlier + 1);
		if (earlier->until_ms > bracket->from_ms &&
		    (undated ||
		     earlier->until_ms <= (remote ? bracket->until_ms : lookup->time_ms)))
			return true;
	}
	for (size_t i = era + 1; i < timeline->count; i++)
		if (timeline->eras[i].since_ms < bracket->until_ms &&
		    timeline->eras[i].since_ms > (remote ? bracket->from_ms : lookup->time_ms))
			return true;
	return false;
}

/* For a bracket whose length no uptime confirms. */
static enum error propose_unmeasured(struct lookup *lookup, size_t era,
				     const struct bracket *bracket)
{
	struct repeat before;
	struct repeat after;
	TRY(timeline_find_repeat(lookup->timeline, era, bracket->from_ms, &before));
	TRY(timeline_find_repeat(lookup->timeline, era, bracket->until_ms, &after));
	const bool plausible = before.first == 0 &&
			       (after.first == 0 || after.shown_ms > lookup->time_ms ||
				after.shown_ms < bracket->from_ms) &&
			       !is_contradicted(lookup, era, bracket);
	if (is_remote(lookup, bracket)) {
		lookup->remote_count++;
		lookup->remote = plausible ? bracket->revision : -1;
	} else if (plausible) {
		propose(lookup, bracket->revision, true);
	} else {
		lookup->ambiguous = true;
	}
	return OK;
}

/*
 * Whether an era belongs to the run of the one before. A virtual machine's clock moves forward
 * after each pause, rightly, and uptime does not: that must not cast doubt on all that came before.
 */
static bool is_tied(const struct timeline *timeline, size_t number)
{
	const struct era *era = &timeline->eras[number];
	const struct era *before = era - 1;
	if (!eras_share_boot(before, era))
		return false;
	const int64_t step_ms = era->offset_ms - before->offset_ms;
	const bool was_set_back = number > 1 && eras_share_boot(before - 1, before) &&
				  before->offset_ms < before[-1].offset_ms;
	return step_ms < 0 || step_ms > CLOCK_PAUSE_MAX_MS || was_set_back ||
	       before->until_ms - before->since_ms < SETTLED_MS;
}

struct run {
	size_t first;
	size_t last;
};

static int64_t uptime_at_start(const struct era *era)
{
	return era->since_ms - era->offset_ms;
}

static int64_t start_of(const struct timeline *timeline, struct run run)
{
	return uptime_at_start(&timeline->eras[run.first]) + timeline->eras[run.last].offset_ms;
}

/* Reads the time as if the clock of one era had been kept throughout its run. */
static enum error read_by_clock(struct lookup *lookup, struct run run, size_t clock, bool *found)
{
	const struct era *eras = lookup->timeline->eras;
	const int64_t uptime_ms = lookup->time_ms - eras[clock].offset_ms;
	if (uptime_ms < uptime_at_start(&eras[run.first]) ||
	    uptime_ms > eras[run.last].until_ms - eras[run.last].offset_ms)
		return OK;
	size_t low = run.first;
	for (size_t high = run.last; low < high;) {
		const size_t middle = (low + high + 1) / 2;
		if (uptime_at_start(&eras[middle]) <= uptime_ms)
			low = middle;
		else
			high = middle - 1;
	}
	struct bracket bracket;
	TRY(timeline_find(lookup->timeline, low, uptime_ms + eras[low].offset_ms, &bracket));
	propose(lookup, bracket.revision, clock == run.last);
	*found = true;
	return OK;
}

static enum error read_as_shown(struct lookup *lookup, size_t number, bool *found)
{
	const struct era *era = &lookup->timeline->eras[number];
	if (lookup->time_ms < era->since_ms || lookup->time_ms > era->until_ms)
		return OK;
	struct bracket bracket;
	TRY(timeline_find(lookup->timeline, number, lookup->time_ms, &bracket));
	*found = true;
	if (era->boot == 0)
		return propose_unmeasured(lookup, number, &bracket);
	propose(lookup, bracket.revision, true);
	return OK;
}

/* Reads the time as lying between the end of the era before `number` and `until_ms`. */
static enum error read_as_between(struct lookup *lookup, size_t number, int64_t until_ms, bool tied)
{
	const struct era *era = &lookup->timeline->eras[number];
	const struct bracket bracket = {era->base, era[-1].until_ms, until_ms};
	if (lookup->time_ms <= bracket.from_ms || lookup->time_ms >= until_ms)
		return OK;
	if (!tied)
		return propose_unmeasured(lookup, number - 1, &bracket);
	if (is_remote(lookup, &bracket)) {
		lookup->remote_count++;
		lookup->remote = -1;
	} else {
		propose(lookup, bracket.revision, true);
	}
	return OK;
}

static enum error read_run(struct lookup *lookup, struct run run)
{
	const struct timeline *timeline = lookup->timeline;
	bool found = false;
	if (run.first > 0)
		TRY(read_as_between(lookup, run.first, start_of(timeline, run), false));
	for (size_t i = run.first; i <= run.last && lookup->alternative < 0; i++) {
		TRY(read_as_shown(lookup, i, &found));
		if (i > run.first)
			TRY(read_as_between(lookup, i, timeline->eras[i].since_ms, true));
	}
	if (run.first < run.last)
		TRY(read_by_clock(lookup, run, run.last, &found));
	if (found)
		return OK;
	/* The last clock may be the wrong one. */
	for (size_t i = run.first; i < run.last && lookup->alternative < 0; i++)
		TRY(read_by_clock(lookup, run, i, &found));
	return OK;
}

/* A time still to come names the current revision, unless the clock may be behind. */
static void read_as_future(struct lookup *lookup, struct run present)
{
	const struct timeline *timeline = lookup->timeline;
	if (timeline->now_ms < CLOCK_EARLIEST_MS) {
		lookup->ambiguous |= !lookup->supported;
		return;
	}
	bool behind = false;
	for (size_t i = 0; i < present.first; i++)
		behind |= timeline->eras[i].until_ms > timeline->now_ms;
	propose(lookup, timeline->revision, !behind);
}

static enum error read_all(struct lookup *lookup)
{
	const struct timeline *timeline = lookup->timeline;
	struct run run = {0, 0};
	int64_t first_start_ms = 0;
	bool starts_late = false;
	for (size_t next = 0; next < timeline->count; next = run.last + 1) {
		run = (struct run){next, next};
		while (run.last + 1 < timeline->count && is_tied(timeline, run.last + 1))
			run.last++;
		if (next == 0)
			first_start_ms = start_of(timeline, run);
		starts_late |= start_of(timeline, run) < first_start_ms;
		if (lookup->alternative < 0)
			TRY(read_run(lookup, run));
	}
	if (lookup->time_ms > timeline->now_ms)
		read_as_future(lookup, run);
	if (!lookup->supported && lookup->remote_count == 1 && lookup->remote >= 0)
		propose(lookup, lookup->remote, true);
	/* With no reading the time precedes the history, if it is known when that began. */
	if (!lookup->supported)
		lookup->ambiguous |=
			lookup->revision >= 0 || lookup->remote_count > 0 || starts_late;
	return OK;
}

/* Fails unless the readings agree on a revision that is kept. */
static enum error check_agreement(const struct lookup *lookup)
{
	const struct timeline *timeline = lookup->timeline;
	const int64_t low =
		lookup->revision < lookup->alternative ? lookup->revision : lookup->alternative;
	const int64_t high =
		lookup->revision < lookup->alternative ? lookup->alternative : lookup->revision;
	if (lookup->alternative >= 0 && !lookup->ambiguous && low >= timeline->compacted)
		return fail(ERR_INVALID,
			    "may mean revision %" PRId64 " or %" PRId64
			    ", since the clock was changed" WAY_OUT,
			    low, high);
	if (lookup->alternative >= 0 || lookup->ambiguous)
		return fail(
			ERR_INVALID,
			"cannot be matched to a revision, since the clock has been wrong" WAY_OUT);
	if (timeline->compacted > 1 && lookup->revision < timeline->compacted)
		return fail(ERR_COMPACTED, "the history of that time was compacted");
	if (lookup->revision < 1)
		return fail(ERR_NOT_FOUND, "the store's history does not reach back to that time");
	return OK;
}

enum error timeline_revision_at(const struct timeline *timeline, int64_t time_ms, int64_t *revision)
{
	struct lookup lookup = {timeline, time_ms, .revision = -1, .alternative = -1};
	TRY(read_all(&lookup));
	TRY(check_agreement(&lookup));
	*revision = lookup.revision;
	return OK;
}
