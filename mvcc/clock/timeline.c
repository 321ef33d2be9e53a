/* Searching the store by the times in its records. */
#include "mvcc/clock/timeline.h"

#include "store/base/clock.h"
#include "store/base/numbers.h"
#include "store/record_table.h"

#define GUESSES 4 /* probes of a search that interpolate, before it falls back on halving */
#define REPEATS_READ 16
#define SAVE_DELAY_MS 600000 /* a file may well be saved this long after its last write */

struct moment {
	int64_t revision; /* 0 if there is no row */
	int64_t time_ms;
	bool damaged;
};

/* One sound row of a revision is enough. */
static bool take_time(void *context, enum record_health health, const struct record *record)
{
	struct moment *moment = context;
	if (health == RECORD_LOST)
		moment->damaged = true;
	if (health == RECORD_LOST || (moment->damaged && record->at.main != moment->revision))
		return false;
	*moment = (struct moment){record->at.main, record->time_ms, health != RECORD_SOUND};
	return moment->damaged;
}

/* The first revision that has a row, from `revision` on. */
static enum error moment_from(struct store *store, int64_t revision, struct moment *moment)
{
	*moment = (struct moment){0};
	TRY(record_table_peek(store, &(struct revision){revision, 0}, take_time, moment));
	if (moment->damaged)
		return store_report(store, fail(ERR_CORRUPT, "the time of a revision is "
							     "damaged; run revfs check"));
	return OK;
}

enum error revision_time(struct store *store, int64_t revision, int64_t *time_ms)
{
	struct moment moment;
	TRY(moment_from(store, revision, &moment));
	*time_ms = moment.revision == revision ? moment.time_ms : 0;
	return OK;
}

static int64_t last_revision_of(const struct timeline *timeline, size_t era)
{
	return era + 1 < timeline->count ? timeline->eras[era + 1].base : timeline->revision;
}

/* The share of a span of time that lies before `time_ms`. */
static double share_before(int64_t time_ms, int64_t from_ms, int64_t until_ms)
{
	if (time_ms <= from_ms || time_ms >= until_ms)
		return time_ms > from_ms;
	return ((double)time_ms - (double)from_ms) / ((double)until_ms - (double)from_ms);
}

/* Among an era's kept rows, the last that is not after the time and the first that is, if any. */
static enum error search(const struct timeline *timeline, size_t era, int64_t time_ms,
			 struct moment *found, struct moment *next)
{
	const int64_t first = timeline->eras[era].base + 1;
	int64_t low = first > timeline->compacted ? first : timeline->compacted;
	int64_t high = last_revision_of(timeline, era);
	*found = *next = (struct moment){0};
	for (unsigned probes = 0; low <= high; probes++) {
		const double share = share_before(
			time_ms,
			found->time_ms != 0 ? found->time_ms : timeline->eras[era].since_ms,
			next->revision != 0 ? next->time_ms : timeline->eras[era].until_ms);
		const int64_t step = probes < GUESSES ? (int64_t)(share * (double)(high - low))
						      : (high - low) / 2;
		const int64_t middle = low + earlier_of(step, high - low);
		struct moment moment;
		TRY(moment_from(timeline->store, middle, &moment));
		const bool in_range = moment.revision != 0 && moment.revision <= high;
		if (in_range && moment.time_ms <= time_ms) {
			*found = moment;
			low = moment.revision + 1;
		} else {
			*next = in_range ? moment : *next;
			high = middle - 1;
		}
	}
	return OK;
}

enum error timeline_find(const struct timeline *timeline, size_t era, int64_t time_ms,
			 struct bracket *bracket)
{
	struct moment found;
	struct moment next;
	TRY(search(timeline, era, time_ms, &found, &next));
	/* Revisions with no time, the first among them, were all there when the era began. */
	const bool timed = found.time_ms != 0;
	bracket->from_ms = timed ? found.time_ms : timeline->eras[era].since_ms;
	bracket->until_ms = next.revision != 0 ? next.time_ms : timeline->eras[era].until_ms;
	if (next.revision == 0)
		bracket->revision = last_revision_of(timeline, era);
	else
		bracket->revision = timed ? found.revision : next.revision - 1;
	/* The compact revision may have no row left that would show its time. */
	if (!timed && time_ms < timeline->compacted_ms &&
	    timeline->eras[era].base < timeline->compacted &&
	    bracket->revision >= timeline->compacted) {
		bracket->revision = timeline->compacted - 1;
		bracket->until_ms = timeline->compacted_ms;
	}
	return OK;
}

static bool take_change_time(void *earliest_ms, const struct record *record)
{
	int64_t *earliest = earliest_ms;
	const struct timespec ctime = record->attrs.ctime;
	if (record->attrs.mode != 0 && ctime.tv_sec >= 0 && ctime.tv_sec < *earliest / 1000)
		*earliest = timespec_ms(ctime);
	return false;
}

enum error timeline_find_repeat(const struct timeline *timeline, size_t era, int64_t time_ms,
				struct repeat *repeat)
{
	*repeat = (struct repeat){.shown_ms = time_ms};
	if (timeline->eras[era].boot != 0)
		return OK;
	struct moment before;
	struct moment moment;
	TRY(search(timeline, era, time_ms - 1, &before, &moment));
	const int64_t first = moment.revision;
	/* The first with a time read it from the clock, unless the store was made at that time. */
	const bool all_repeat = time_ms == timeline->eras[era].since_ms;
	for (size_t i = 0; i < REPEATS_READ && moment.time_ms == time_ms && moment.revision != 0 &&
			   moment.revision <= last_revision_of(timeline, era);
	     i++) {
		if (i > 0 || all_repeat)
			TRY(record_table_scan(
				timeline->store, (struct revision){moment.revision, 0},
				moment.revision, FORWARD, take_change_time, &repeat->shown_ms));
		TRY(moment_from(timeline->store, moment.revision + 1, &moment));
	}
	if (repeat->shown_ms < time_ms - SAVE_DELAY_MS)
		repeat->first = first;
	return OK;
}
