/* Noticing when the wall clock was set, and storing the eras that result. */
#include "mvcc/clock/eras.h"

#include <fcntl.h>
#include <inttypes.h>
#include <unistd.h>

#include "mvcc/clock/uptime.h"
#include "store/base/clock.h"
#include "store/base/hash_table.h"
#include "store/checked_row.h"

#define ERA_NUMBERS (sizeof(struct era) / sizeof(int64_t))
#define READING_MS_MAX 5 /* the thread was interrupted if reading both clocks took longer */
#define READING_TRIES 8
#define FRESH_TIME_MS 1000 /* an older time was not just read from the clock */

/* False if the file cannot be read. */
static bool hash_file(const char *path, uint64_t *hash)
{
	uint8_t text[256];
	const int file = open(path, O_RDONLY | O_CLOEXEC);
	if (file < 0)
		return false;
	const ssize_t size = read(file, text, sizeof text);
	(void)close(file);
	if (size > 0)
		*hash = hash_bytes(bytes_of(text, (size_t)size), *hash);
	return size > 0;
}

/* Equal for processes that share an uptime. Without /proc, each mount passes for a boot. */
static int64_t identify_boot(void)
{
	uint64_t hash = 0;
	if (!hash_file("/proc/sys/kernel/random/boot_id", &hash)) {
		const struct timespec now = clock_now(CLOCK_BOOTTIME);
		hash = hash_bytes(bytes_of(&now, sizeof now), (uint64_t)clock_wall_ms());
	}
	(void)hash_file("/proc/self/timens_offsets", &hash);
	return (int64_t)(hash >> 1 | 1);
}

/* An era that starts now, with no number yet. */
static struct era present_era(const struct eras *eras, int64_t base)
{
	struct era now = {.base = base, .boot = eras->boot};
	for (int i = 0; i < READING_TRIES; i++) {
		const int64_t before_ms = clock_wall_ms();
		const int64_t uptime_ms = uptime_now_ms();
		now.since_ms = now.until_ms = clock_wall_ms();
		now.offset_ms = now.since_ms - uptime_ms;
		if (imaxabs(now.since_ms - before_ms) <= READING_MS_MAX)
			break;
	}
	return now;
}

static struct era *last_of(const struct buffer *list)
{
	size_t count;
	struct era *eras = eras_of(list, &count);
	return count > 0 ? &eras[count - 1] : NULL;
}

static bool continues(const struct era *last, const struct era *now)
{
	return last != NULL && eras_share_boot(last, now) &&
	       imaxabs(now->offset_ms - last->offset_ms) <= CLOCK_TOLERANCE_MS &&
	       now->since_ms >= last->until_ms - CLOCK_TOLERANCE_MS;
}

static enum error append(struct buffer *list, struct era era)
{
	struct era *last = last_of(list);
	era.number = last != NULL ? last->number + 1 : 0;
	/* An uptime that has gone back measures nothing. */
	if (last != NULL && eras_share_boot(last, &era) &&
	    era.since_ms - era.offset_ms <
		    last->until_ms - last->offset_ms - 2 * (int64_t)CLOCK_TOLERANCE_MS)
		last->boot = 0;
	buffer_append(list, bytes_of(&era, sizeof era));
	const enum error error = buffer_status(list);
	list->failed = false;
	return error;
}

void eras_free(struct eras *eras)
{
	buffer_free(&eras->list);
}

enum error eras_load_row(struct eras *eras, struct bytes key, struct bytes stored)
{
	int64_t numbers[ERA_NUMBERS];
	if (!checked_row_read_numbers(TABLE_META, key, stored, numbers, ERA_NUMBERS))
		return ERR_CORRUPT;
	buffer_append(&eras->list, bytes_of(numbers, sizeof numbers));
	eras->saved++;
	return buffer_status(&eras->list);
}

enum error eras_open(struct eras *eras, int64_t revision, int64_t time_ms, int64_t known_since_ms)
{
	eras->boot = identify_boot();
	if (eras->saved == 0)
		TRY(append(&eras->list,
			   (struct era){.since_ms = known_since_ms, .until_ms = known_since_ms}));
	/* The last row is not rewritten for each revision. */
	struct era *last = last_of(&eras->list);
	if (time_ms > last->until_ms)
		last->until_ms = time_ms;
	const struct era now = present_era(eras, revision);
	return continues(last, &now) ? OK : append(&eras->list, now);
}

int64_t eras_smooth(const struct eras *eras, int64_t time_ms)
{
	const int64_t latest_ms = last_of(&eras->list)->until_ms;
	if (time_ms < latest_ms && time_ms >= latest_ms - CLOCK_TOLERANCE_MS)
		time_ms = latest_ms;
	return time_ms > 0 ? time_ms : 1;
}

enum error eras_record(struct eras *eras, int64_t base, int64_t time_ms, bool after_timed)
{
	struct buffer *list = &eras->list;
	struct era *last = last_of(list);
	struct era now = present_era(eras, base);
	const bool future = time_ms > now.since_ms + CLOCK_TOLERANCE_MS;
	const bool fresh = !future && time_ms >= now.since_ms - FRESH_TIME_MS;
	if (time_ms >= last->until_ms &&
	    (last->boot == 0 ? !fresh : !future && continues(last, &now))) {
		last->until_ms = time_ms;
		return OK;
	}
	now.since_ms = now.until_ms = time_ms;
	if (!fresh)
		now.boot = now.offset_ms = 0;
	/* History that comes with times of its own does not follow from the making of the store. */
	if (!fresh && !after_timed)
		buffer_clear(list);
	return append(list, now);
}

void eras_undo(struct eras *eras, int64_t revision)
{
	struct buffer *list = &eras->list;
	while (list->size > sizeof(struct era) && last_of(list)->base > revision)
		list->size -= sizeof(struct era);
}

size_t eras_put(const struct eras *eras, struct store_batch *batch, int64_t revision)
{
	size_t count;
	const struct era *list = eras_of(&eras->list, &count);
	const size_t saved = eras->saved;
	while (count > saved && list[count - 1].base >= revision)
		count--;

	/* The last saved era is written again, since its end is final only now. */
	for (size_t i = saved > 0 ? saved - 1 : 0; count > saved && i < count; i++) {
		struct numbered_key key;
		int64_t numbers[ERA_NUMBERS];
		memcpy(numbers, &list[i], sizeof numbers);
		checked_row_put_numbers(batch, TABLE_META,
					numbered_key(&key, ERA_PREFIX, list[i].number), numbers,
					ERA_NUMBERS);
	}
	return count;
}

void eras_mark_saved(struct eras *eras, size_t count)
{
	eras->saved = count;
}

void eras_restart(struct eras *eras, int64_t revision)
{
	eras->list.size = sizeof(struct era);
	struct era *only = last_of(&eras->list);
	*only = present_era(eras, revision);
}

size_t eras_delete_compacted(const struct eras *eras, struct store_batch *batch, int64_t compacted)
{
	size_t count;
	const struct era *list = eras_of(&eras->list, &count);
	size_t gone = 0;
	/* One wholly compacted era stays, since it may show that the next one's clock was wrong. */
	for (; gone + 2 < eras->saved && list[gone + 2].base < compacted; gone++) {
		struct numbered_key key;
		store_batch_delete(batch, TABLE_META,
				   numbered_key(&key, ERA_PREFIX, list[gone].number));
	}
	return gone;
}

void eras_forget_oldest(struct eras *eras, size_t count)
{
	const size_t size = count * sizeof(struct era);
	eras->saved -= count;
	eras->list.size -= size;
	memmove(eras->list.data, eras->list.data + size, eras->list.size);
}

enum error eras_copy(const struct eras *eras, int64_t revision, struct buffer *copy)
{
	TRY(buffer_set(copy, buffer_bytes(&eras->list)));
	while (copy->size > sizeof(struct era) && last_of(copy)->base > revision)
		copy->size -= sizeof(struct era);
	struct era *last = last_of(copy);
	const struct era now = present_era(eras, revision);
	if (!continues(last, &now))
		return append(copy, now);
	if (now.until_ms > last->until_ms)
		last->until_ms = now.until_ms;
	return OK;
}

bool eras_differ(const struct eras *eras, int64_t earlier, int64_t later)
{
	size_t count;
	const struct era *list = eras_of(&eras->list, &count);
	for (size_t i = 0; i < count; i++)
		if (earlier <= list[i].base && list[i].base < later)
			return true;
	return false;
}
