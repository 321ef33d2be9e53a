/*
 * The revision that was current at a time, when the clock may have been wrong.
 *
 * Eras that uptime ties together form a run. A time can be read in several ways: as what the clock
 * showed in some era, as what the last clock of a run would have shown, or as a moment between two
 * eras. Each reading proposes a revision, and the answer stands only if they agree. The cost is a
 * pass over the eras in memory and a binary search of the store for each reading.
 */
#include <inttypes.h>

#include "mvcc/history.h"
#include "mvcc/stamps.h"

#define SETTLED_MS 3600000 /* a clock that ran so long without being set was probably right */
#define WAY_OUT "; name a revision by its number, which revfs log shows"

struct poll {
	const struct timeline *timeline;
	int64_t time_ms;
	int64_t revision; /* -1 until one is proposed */
	int64_t rival;	  /* -1 unless another was */
	bool supported;	  /* by a reading that can stand alone */
	bool doubted;
	/* Readings that span over a year or end in the future count only if there is no other. */
	size_t remote_count;
	int64_t remote; /* the revision of one, or -1 if that cannot be believed */
};

static void propose(struct poll *poll, int64_t revision, bool stands_alone)
{
	if (revision < poll->timeline->compacted)
		revision = poll->timeline->compacted - 1;
	if (poll->revision < 0)
		poll->revision = revision;
	else if (revision != poll->revision)
		poll->rival = revision;
	poll->supported |= stands_alone;
}

static bool is_remote(const struct poll *poll, const struct bracket *bracket)
{
	return bracket->until_ms - bracket->from_ms > CLOCK_YEAR_MS ||
	       bracket->until_ms > poll->timeline->now_ms;
}

/* Whether other eras show that a time at either end of a bracket in or after `era` is wrong. */
static bool is_contradicted(const struct poll *poll, size_t era, const struct bracket *bracket)
{
	const struct timeline *timeline = poll->timeline;
	const bool remote = is_remote(poll, bracket);
	if (bracket->from_ms < CLOCK_EARLIEST_MS || bracket->until_ms > timeline->now_ms)
		return true;
	for (size_t i = 0; i < era; i++)
		if (timeline->eras[i].until_ms > bracket->from_ms &&
		    timeline->eras[i].until_ms <= (remote ? bracket->until_ms : poll->time_ms))
			return true;
	for (size_t i = era + 1; i < timeline->count; i++)
		if (timeline->eras[i].since_ms < bracket->until_ms &&
		    timeline->eras[i].since_ms > (remote ? bracket->from_ms : poll->time_ms))
			return true;
	return false;
}

/* For a bracket whose length no uptime confirms. */
static enum error propose_unmeasured(struct poll *poll, size_t era, const struct bracket *bracket)
{
	struct repeat before;
	struct repeat after;
	TRY(stamps_find_repeat(poll->timeline, era, bracket->from_ms, &before));
	TRY(stamps_find_repeat(poll->timeline, era, bracket->until_ms, &after));
	const bool believed = before.first == 0 &&
			      (after.first == 0 || after.shown_ms > poll->time_ms ||
			       after.shown_ms < bracket->from_ms) &&
			      !is_contradicted(poll, era, bracket);
	if (is_remote(poll, bracket)) {
		poll->remote_count++;
		poll->remote = believed ? bracket->revision : -1;
	} else if (believed) {
		propose(poll, bracket->revision, true);
	} else {
		poll->doubted = true;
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
	return step_ms < 0 || step_ms > CLOCK_YEAR_MS || was_set_back ||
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
static enum error read_by_clock(struct poll *poll, struct run run, size_t clock, bool *found)
{
	const struct era *eras = poll->timeline->eras;
	const int64_t uptime_ms = poll->time_ms - eras[clock].offset_ms;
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
	TRY(stamps_find(poll->timeline, low, uptime_ms + eras[low].offset_ms, &bracket));
	propose(poll, bracket.revision, clock == run.last);
	*found = true;
	return OK;
}

static enum error read_as_shown(struct poll *poll, size_t number, bool *found)
{
	const struct era *era = &poll->timeline->eras[number];
	if (poll->time_ms < era->since_ms || poll->time_ms > era->until_ms)
		return OK;
	struct bracket bracket;
	TRY(stamps_find(poll->timeline, number, poll->time_ms, &bracket));
	*found = true;
	if (era->boot == 0)
		return propose_unmeasured(poll, number, &bracket);
	propose(poll, bracket.revision, true);
	return OK;
}

/* Reads the time as lying between the end of the era before `number` and `until_ms`. */
static enum error read_as_between(struct poll *poll, size_t number, int64_t until_ms, bool tied)
{
	const struct era *era = &poll->timeline->eras[number];
	const struct bracket bracket = {era->base, era[-1].until_ms, until_ms};
	if (poll->time_ms <= bracket.from_ms || poll->time_ms >= until_ms)
		return OK;
	if (!tied)
		return propose_unmeasured(poll, number - 1, &bracket);
	if (is_remote(poll, &bracket)) {
		poll->remote_count++;
		poll->remote = -1;
	} else {
		propose(poll, bracket.revision, true);
	}
	return OK;
}

static enum error read_run(struct poll *poll, struct run run)
{
	const struct timeline *timeline = poll->timeline;
	bool found = false;
	if (run.first > 0)
		TRY(read_as_between(poll, run.first, start_of(timeline, run), false));
	for (size_t i = run.first; i <= run.last && poll->rival < 0; i++) {
		TRY(read_as_shown(poll, i, &found));
		if (i > run.first)
			TRY(read_as_between(poll, i, timeline->eras[i].since_ms, true));
	}
	if (run.first < run.last)
		TRY(read_by_clock(poll, run, run.last, &found));
	if (found)
		return OK;
	/* The last clock may be the wrong one. */
	for (size_t i = run.first; i < run.last && poll->rival < 0; i++)
		TRY(read_by_clock(poll, run, i, &found));
	return OK;
}

/* A time still to come names the current revision, unless the clock may be behind. */
static void read_as_future(struct poll *poll, struct run present)
{
	const struct timeline *timeline = poll->timeline;
	if (timeline->now_ms < CLOCK_EARLIEST_MS) {
		poll->doubted |= !poll->supported;
		return;
	}
	bool behind = false;
	for (size_t i = 0; i < present.first; i++)
		behind |= timeline->eras[i].until_ms > timeline->now_ms;
	propose(poll, timeline->revision, !behind);
}

static enum error read_all(struct poll *poll)
{
	const struct timeline *timeline = poll->timeline;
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
		if (poll->rival < 0)
			TRY(read_run(poll, run));
	}
	if (poll->time_ms > timeline->now_ms)
		read_as_future(poll, run);
	if (!poll->supported && poll->remote_count == 1 && poll->remote >= 0)
		propose(poll, poll->remote, true);
	/* With no reading the time precedes the history, if it is known when that began. */
	if (!poll->supported)
		poll->doubted |= poll->revision >= 0 || poll->remote_count > 0 || starts_late;
	return OK;
}

static enum error count_votes(const struct timeline *timeline, void *context)
{
	struct poll *poll = context;
	*poll = (struct poll){timeline, poll->time_ms, .revision = -1, .rival = -1};
	TRY(read_all(poll));
	const int64_t low = poll->revision < poll->rival ? poll->revision : poll->rival;
	const int64_t high = poll->revision < poll->rival ? poll->rival : poll->revision;
	if (poll->rival >= 0 && !poll->doubted && low >= timeline->compacted)
		return fail(ERR_INVALID,
			    "may mean revision %" PRId64 " or %" PRId64
			    ", since the clock was changed" WAY_OUT,
			    low, high);
	if (poll->rival >= 0 || poll->doubted)
		return fail(
			ERR_INVALID,
			"cannot be matched to a revision, since the clock has been wrong" WAY_OUT);
	if (timeline->compacted > 1 && poll->revision < timeline->compacted)
		return fail(ERR_COMPACTED, "the history of that time was compacted");
	if (poll->revision < 1)
		return fail(ERR_NOT_FOUND, "the store's history does not reach back to that time");
	return OK;
}

enum error history_revision_at(struct mvcc *mvcc, int64_t time_ms, int64_t *revision)
{
	struct poll poll = {.time_ms = time_ms};
	TRY(timeline_read(mvcc, count_votes, &poll));
	keyspace_lock(mvcc);
	const struct gap *gap = gap_from(mvcc, poll.revision + 1);
	*revision = gap != NULL && gap->first <= poll.revision ? gap->resumed : poll.revision;
	keyspace_unlock(mvcc);
	return OK;
}
