/*
 * Whether more fits. The disk's free blocks and the reserve form one pool, in three tiers:
 * 1. New data is admitted while the pool keeps a whole reserve.
 * 2. Deletes, and saves whose room was claimed, go on while it keeps half the reserve's base.
 * 3. The rest is for compaction, which must write pages before it frees any.
 */
#include "store/disk/space.h"

#include <fcntl.h>
#include <inttypes.h>
#include <sys/sysinfo.h>
#include <unistd.h>

#include "store/base/clock.h"
#include "store/disk/directory.h"
#include "store/disk/file.h"

#define MEASURE_EVERY_MS 20
#define ROW_EXPANSION 2	   /* a row can take twice its bytes in pages */
#define TOMBSTONE_SHARE 64 /* the reserve grows by this fraction of the engine */
#define RESERVE_STEP MIB   /* so that few claims need a system call */
#define RESERVE_SLACK (8 * MIB)
#define DISARM_PROBE_MAX MIB

void space_init(struct space *space, struct health *health, int directory, uint64_t quota)
{
	*space = (struct space){.health = health,
				.quota = quota,
				.directory = directory,
				.reserve = -1,
				.resize_lock = PTHREAD_MUTEX_INITIALIZER,
				.lock = PTHREAD_MUTEX_INITIALIZER,
				.resize_request = PTHREAD_COND_INITIALIZER};
}

void space_close(struct space *space)
{
	file_close(space->reserve);
}

static uint64_t in_use(const struct space *space)
{
	return space->engine.in_use + space->chunks.in_use + atomic_load(&space->pending);
}

/* A store in memory may take half of it, as a tmpfs does. */
static uint64_t memory_available(const struct space *space)
{
	struct sysinfo machine;
	if (sysinfo(&machine) != 0)
		return 0;
	return excess((uint64_t)machine.totalram * machine.mem_unit / 2, in_use(space));
}

static void measure(struct space *space, bool afresh)
{
	const int64_t now = timespec_ms(clock_now(CLOCK_MONOTONIC_COARSE));
	/* Blocks on their way to or from the reserve would be counted twice, or not at all. */
	if (space->resizing)
		return;
	if (!afresh && space->measured_ms != 0 && now - space->measured_ms < MEASURE_EVERY_MS)
		return;
	space->disk_available = space->directory >= 0 ? file_disk_available(space->directory)
						      : memory_available(space);
	space->measured_ms = now;
}

static uint64_t reserve_floor(const struct space *space)
{
	return space->reserve < 0 ? 0
				  : space->reserve_base + space->engine.in_use / TOMBSTONE_SHARE;
}

static uint64_t reserve_wanted(const struct space *space)
{
	return reserve_floor(space) + space->claimed * ROW_EXPANSION;
}

/*
 * The first two tiers, and a defrag's packing, which lies between them as it usually frees
 * space.
 */
enum tier {
	TIER_NEW_DATA,
	TIER_PACKING,
	TIER_ACCEPTED,
};

/* What the disk can still take of `use`. */
static uint64_t disk_space_left(const struct space *space, enum space_use use, enum tier tier)
{
	const uint64_t whole =
		reserve_floor(space) + smaller(space->unusable, space->disk_available);
	const uint64_t lent = tier == TIER_PACKING ? space->reserve_base * 3 / 8 : 0;
	const uint64_t kept = tier == TIER_ACCEPTED ? space->reserve_base / 2 : whole - lent;
	const uint64_t spare = excess(space->engine.size, space->engine.in_use);
	const uint64_t pending = atomic_load(&space->pending) * ROW_EXPANSION;
	const uint64_t pool = space->disk_available + space->reserved;
	const uint64_t owed = kept + space->claimed * ROW_EXPANSION + space->chunks.queued;
	if (use == SPACE_FOR_ROWS)
		return excess(pool + spare, owed + pending);
	return excess(pool, owed + excess(pending, spare));
}

static bool disk_takes(struct space *space, uint64_t size, enum space_use use, enum tier tier)
{
	measure(space, false);
	if (size < disk_space_left(space, use, tier) / ROW_EXPANSION)
		return true;
	measure(space, true);
	return size < disk_space_left(space, use, tier) / ROW_EXPANSION;
}

static uint64_t quota_left(const struct space *space)
{
	return space->quota == 0 ? UINT64_MAX
				 : excess(space->quota, in_use(space) + space->claimed);
}

static void request_resize(struct space *space)
{
	space->resize_requested = true;
	pthread_cond_signal(&space->resize_request);
}

/* Until the reserve has grown, what it lacks is counted against new data. */
static void ask_for_top_up(struct space *space)
{
	if (space->reserve < 0 || reserve_wanted(space) <= larger(space->reserved, space->goal))
		return;
	space->goal = round_up(reserve_wanted(space), RESERVE_STEP);
	request_resize(space);
}

static bool reserve_is_too_large(const struct space *space)
{
	return space->reserved > reserve_wanted(space) + RESERVE_SLACK;
}

/* The caller holds both locks. `lock` is released meanwhile. */
static bool resize_reserve(struct space *space, uint64_t size)
{
	const uint64_t before = space->reserved;
	space->resizing = true;
	pthread_mutex_unlock(&space->lock);
	const bool resized = size > before ? posix_fallocate(space->reserve, (off_t)before,
							     (off_t)(size - before)) == 0
					   : ftruncate(space->reserve, (off_t)size) == 0;
	/* It may have taken a part. */
	if (!resized && size > before)
		(void)!ftruncate(space->reserve, (off_t)before);
	pthread_mutex_lock(&space->lock);
	space->resizing = false;
	space->reserved = resized ? size : before;
	measure(space, true);
	return resized;
}

/*
 * Grows the reserve as far as the disk allows. Once it is full size, the free space that the disk
 * reports is trusted again.
 */
static void top_up(struct space *space, uint64_t goal)
{
	measure(space, true);
	const uint64_t more = smaller(excess(round_up(goal, RESERVE_STEP), space->reserved),
				      space->disk_available / RESERVE_STEP * RESERVE_STEP);
	if (more > 0)
		(void)resize_reserve(space, space->reserved + more);
	if (space->reserved >= reserve_floor(space))
		space->unusable = 0;
}

void space_resize_reserve(struct space *space)
{
	pthread_mutex_lock(&space->resize_lock);
	pthread_mutex_lock(&space->lock);
	const uint64_t goal = larger(space->goal, space->unusable > 0 ? reserve_floor(space) : 0);
	space->goal = 0;
	space->resize_requested = false;
	if (goal > space->reserved || space->unusable > 0)
		top_up(space, goal);
	else if (reserve_is_too_large(space))
		(void)resize_reserve(space, round_up(reserve_wanted(space), RESERVE_STEP));
	pthread_mutex_unlock(&space->lock);
	pthread_mutex_unlock(&space->resize_lock);
}

void space_wait_for_resize_request(struct space *space, int64_t deadline_ms)
{
	const struct timespec due = timespec_of_ms(deadline_ms);
	pthread_mutex_lock(&space->lock);
	if (!space->resize_requested)
		(void)pthread_cond_clockwait(&space->resize_request, &space->lock, CLOCK_MONOTONIC,
					     &due);
	pthread_mutex_unlock(&space->lock);
}

void space_request_resize(struct space *space)
{
	pthread_mutex_lock(&space->lock);
	request_resize(space);
	pthread_mutex_unlock(&space->lock);
}

bool space_reserve_covers(struct space *space, uint64_t size)
{
	pthread_mutex_lock(&space->lock);
	const bool covers = space->reserve < 0 || size <= space->reserved / 2;
	pthread_mutex_unlock(&space->lock);
	return covers;
}

enum error space_open_reserve(struct space *space, uint64_t segment_size)
{
	space->reserve_base = larger(segment_size, MIB);
	TRY(file_open(space->directory, FILE_RESERVE, O_RDWR | O_CREAT, &space->reserve));
	uint64_t size;
	TRY(file_size(space->reserve, FILE_RESERVE, &size));
	pthread_mutex_lock(&space->lock);
	/* A copy of the store may have turned it into a hole. */
	space->reserved = file_allocated(space->reserve) >= size ? size : 0;
	ask_for_top_up(space);
	pthread_mutex_unlock(&space->lock);
	space_resize_reserve(space);
	return OK;
}

static enum error disk_is_full(void)
{
	return fail(ERR_NO_SPACE,
		    "the store's disk is full; delete files, then compact and defrag");
}

static enum error check_fit(struct space *space, uint64_t size, enum space_use use)
{
	if (size >= quota_left(space))
		return fail(ERR_QUOTA,
			    "the store has reached its quota of %" PRIu64
			    " bytes; delete files and compact, or raise --quota",
			    space->quota);
	return disk_takes(space, size, use, TIER_NEW_DATA) ? OK : disk_is_full();
}

static enum error admit(struct space *space, uint64_t size, enum space_use use, uint64_t claim)
{
	TRY(health_check_writable(space->health));
	pthread_mutex_lock(&space->lock);
	const enum error error = check_fit(space, size, use);
	if (error == OK) {
		space->claimed += claim;
		ask_for_top_up(space);
	} else {
		space->refused = size;
	}
	pthread_mutex_unlock(&space->lock);
	return error == OK ? OK : health_raise(space->health, ALARM_NOSPACE, error);
}

enum error space_admit(struct space *space, uint64_t size)
{
	return admit(space, size, SPACE_FOR_ROWS, 0);
}

enum error space_claim(struct space *space, uint64_t size, enum space_use use)
{
	return admit(space, size, use, size);
}

bool space_disk_takes(struct space *space, uint64_t size)
{
	pthread_mutex_lock(&space->lock);
	const bool fits = disk_takes(space, size, SPACE_FOR_CHUNKS, TIER_NEW_DATA);
	pthread_mutex_unlock(&space->lock);
	return fits;
}

bool space_reserve_lends(struct space *space, uint64_t size)
{
	pthread_mutex_lock(&space->lock);
	const bool fits = disk_takes(space, size, SPACE_FOR_ROWS, TIER_PACKING);
	pthread_mutex_unlock(&space->lock);
	return fits;
}

bool space_quota_takes(struct space *space, uint64_t size)
{
	pthread_mutex_lock(&space->lock);
	const bool fits = size < quota_left(space);
	pthread_mutex_unlock(&space->lock);
	return fits;
}

void space_adjust_claim(struct space *space, uint64_t before, uint64_t after)
{
	if (before == after)
		return;
	pthread_mutex_lock(&space->lock);
	space->claimed = space->claimed - before + after;
	pthread_mutex_unlock(&space->lock);
}

enum error space_admit_to_reserve(struct space *space, uint64_t size)
{
	pthread_mutex_lock(&space->lock);
	const bool fits = disk_takes(space, size, SPACE_FOR_ROWS, TIER_ACCEPTED);
	pthread_mutex_unlock(&space->lock);
	if (fits)
		return OK;
	return health_raise(space->health, ALARM_NOSPACE,
			    fail(ERR_NO_SPACE, "the store's disk is full; compact, then go on"));
}

bool space_draw_reserve(struct space *space, uint64_t size)
{
	pthread_mutex_lock(&space->resize_lock);
	pthread_mutex_lock(&space->lock);
	/* A user's quota on the disk, for one, does not show in its free blocks. */
	measure(space, true);
	if (space->reserve >= 0)
		space->unusable = space->disk_available;
	space->goal = 0;
	const bool drawn =
		space->reserved > 0 && resize_reserve(space, excess(space->reserved, size));
	pthread_mutex_unlock(&space->lock);
	pthread_mutex_unlock(&space->resize_lock);
	/* A journalling file system reuses blocks only once their freeing is on disk. */
	if (drawn)
		(void)fsync(space->reserve);
	return drawn;
}

void space_set_engine(struct space *space, struct engine_usage usage)
{
	pthread_mutex_lock(&space->lock);
	space->engine = usage;
	space->measured_ms = 0;
	if (reserve_is_too_large(space))
		request_resize(space);
	pthread_mutex_unlock(&space->lock);
}

void space_set_chunks(struct space *space, struct chunk_usage usage)
{
	pthread_mutex_lock(&space->lock);
	if (usage.written < space->chunks.written)
		space->measured_ms = 0;
	space->disk_available =
		excess(space->disk_available, excess(usage.written, space->chunks.written));
	space->chunks = usage;
	pthread_mutex_unlock(&space->lock);
}

enum error space_disarm(struct space *space)
{
	space_resize_reserve(space);
	pthread_mutex_lock(&space->lock);
	measure(space, true);
	const enum error error =
		check_fit(space, smaller(space->refused, DISARM_PROBE_MAX), SPACE_FOR_ROWS);
	if (error == OK) {
		ask_for_top_up(space);
		health_clear(space->health, ALARM_NOSPACE);
	}
	pthread_mutex_unlock(&space->lock);
	space_resize_reserve(space);
	return error;
}

void space_status(struct space *space, uint64_t chunks_on_disk, struct store_status *status)
{
	pthread_mutex_lock(&space->lock);
	measure(space, true);
	status->quota = space->quota;
	status->in_use = in_use(space);
	status->size = larger(space->engine.size + chunks_on_disk, status->in_use);
	status->available =
		smaller(quota_left(space), disk_space_left(space, SPACE_FOR_ROWS, TIER_NEW_DATA));
	pthread_mutex_unlock(&space->lock);
}
