/*
 * How old revisions are, for dropping them by age. Time is counted back from now. Where the wall
 * clock ran ahead of uptime, as it does over a reboot or while a virtual machine is paused, it is
 * believed unless something contradicts it. Whatever is in doubt counts as no time at all, which
 * can only keep history longer.
 */
#include <stdlib.h>

#include "mvcc/clock/timeline.h"
#include "store/base/numbers.h"

#define DRIFT_MS 60000 /* clocks that disagree by less do not contradict each other */

/* A walk back from the present. */
struct countdown {
	int64_t left_ms;   /* of the age that is sought */
	int64_t latest_ms; /* the true time at this point of the walk was no later */
	struct aged aged;
};

/* From the end of the era before it, which is of the same boot. */
static int64_t uptime_before(const struct era *era)
{
	return later_of(0,
			(era->since_ms - era->offset_ms) - (era[-1].until_ms - era[-1].offset_ms));
}

/* For each era, how late it may have been at its end, or NEVER if its clock is contradicted. */
static void bound_ends(const struct timeline *timeline, int64_t *ends_ms)
{
	int64_t end_ms = 0;
	for (size_t i = 0; i < timeline->count; i++) {
		const struct era *era = &timeline->eras[i];
		if (i > 0 && eras_share_boot(era - 1, era))
			end_ms += uptime_before(era);
		if (era->boot != 0)
			end_ms += era->until_ms - era->since_ms;
		/* A clock that cannot be right casts no doubt on later ones. */
		const bool possible =
			era->until_ms >= CLOCK_EARLIEST_MS && era->until_ms <= timeline->now_ms;
		if (possible)
			end_ms = later_of(end_ms, era->until_ms);
		ends_ms[i] = possible && end_ms - era->until_ms <= DRIFT_MS ? end_ms : NEVER;
	}
}

/* Takes `bracket->revision`, or an earlier one if it only repeats an older revision's time. */
static enum error choose_revision(const struct timeline *timeline, size_t era,
				  const struct bracket *bracket, struct aged *aged)
{
	struct repeat repeat;
	TRY(timeline_find_repeat(timeline, era, bracket->from_ms, &repeat));
	aged->revision = repeat.first != 0 ? repeat.first - 1 : bracket->revision;
	return OK;
}

static enum error end_within(const struct timeline *timeline, size_t era, int64_t top_ms,
			     struct countdown *countdown)
{
	struct bracket bracket;
	const int64_t time_ms = top_ms - countdown->left_ms;
	TRY(timeline_find(timeline, era, time_ms, &bracket));
	const int64_t until_ms = earlier_of(bracket.until_ms, top_ms);
	countdown->aged.wait_ms = until_ms - time_ms;
	if (timeline->eras[era].boot == 0 && until_ms - bracket.from_ms > CLOCK_PAUSE_MAX_MS)
		return OK;
	return choose_revision(timeline, era, &bracket, &countdown->aged);
}

static enum error count_back(const struct timeline *timeline, const int64_t *ends_ms,
			     struct countdown *countdown)
{
	for (size_t i = timeline->count - 1;; i--) {
		const struct era *era = &timeline->eras[i];
		const int64_t top_ms = era->boot != 0
					       ? era->until_ms
					       : earlier_of(era->until_ms, countdown->latest_ms);
		const int64_t length_ms = later_of(0, top_ms - era->since_ms);
		if (length_ms >= countdown->left_ms)
			return end_within(timeline, i, top_ms, countdown);
		countdown->left_ms -= length_ms;
		countdown->latest_ms -= length_ms;
		if (era->since_ms >= CLOCK_EARLIEST_MS)
			countdown->latest_ms = earlier_of(countdown->latest_ms, era->since_ms);
		countdown->aged.wait_ms = countdown->left_ms;
		if (i == 0)
			return OK;

		int64_t pause_ms =
			countdown->latest_ms - earlier_of(countdown->latest_ms, ends_ms[i - 1]);
		if (pause_ms > CLOCK_PAUSE_MAX_MS)
			pause_ms = 0;
		if (eras_share_boot(era - 1, era)) {
			pause_ms = later_of(pause_ms, uptime_before(era));
			countdown->latest_ms -= uptime_before(era);
		}
		if (pause_ms >= countdown->left_ms)
			return choose_revision(
				timeline, i - 1,
				&(struct bracket){era->base, era[-1].until_ms, era->since_ms},
				&countdown->aged);
		countdown->left_ms -= pause_ms;
	}
}

enum error timeline_find_aged(const struct timeline *timeline, int64_t age_ms, struct aged *aged)
{
	int64_t *ends_ms = calloc(timeline->count, sizeof *ends_ms);
	if (ends_ms == NULL)
		return ERR_NO_MEMORY;
	bound_ends(timeline, ends_ms);
	struct countdown countdown = {.left_ms = age_ms, .latest_ms = timeline->now_ms};
	const enum error error = count_back(timeline, ends_ms, &countdown);
	free(ends_ms);
	*aged = countdown.aged;
	return error;
}
