/*
 * Random changes, purges, exclusions, thinning, tags, views, sends and remounts, beside a model
 * that knows exactly which revisions are readable and which versions are left. DROPPING_SEED and
 * DROPPING_ROUNDS choose the run.
 */
#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/sysinfo.h>
#include <unistd.h>

#include "mvcc/exclusion.h"
#include "mvcc/keyspace.h"
#include "mvcc/purge.h"
#include "store/base/clock.h"
#include "store/base/numbers.h"

#include "tests/unit/copy_support.h"

#define KEYS 6
#define STEPS 400
#define REVISIONS_MAX (STEPS + 2)
#define TOKEN_SIZE 16
#define VALUE_MAX 90000
#define MINUTE INT64_C(60000)

static _Atomic int64_t shift_ms;

int __real_clock_gettime(clockid_t clock, struct timespec *now);
int __wrap_clock_gettime(clockid_t clock, struct timespec *now);
int __real_sysinfo(struct sysinfo *system);
int __wrap_sysinfo(struct sysinfo *system);

int __wrap_clock_gettime(clockid_t clock, struct timespec *now)
{
	const int result = __real_clock_gettime(clock, now);
	if (clock == CLOCK_REALTIME || clock == CLOCK_BOOTTIME)
		now->tv_sec += shift_ms / 1000;
	return result;
}

int __wrap_sysinfo(struct sysinfo *system)
{
	const int result = __real_sysinfo(system);
	system->uptime += shift_ms / 1000;
	return result;
}

struct version {
	uint32_t size;
	uint64_t token[TOKEN_SIZE /
		       sizeof(uint64_t)]; /* in the middle of its bytes, and in no other's */
	bool dropped;
};

struct world {
	struct keyspace *store;
	struct keyspace *copy;
	uint64_t seed;
	int64_t revision;
	int64_t compacted;
	int64_t sent;
	int64_t shown[REVISIONS_MAX]
		     [KEYS]; /* the revision that made the key's version then, or 0 */
	struct version versions[REVISIONS_MAX][KEYS];
	bool is_point[REVISIONS_MAX];
	int64_t tags[KEYS];
	bool excluded[KEYS];
	struct view *view;
	uint8_t noise[VALUE_MAX];
	uint8_t value[VALUE_MAX];
};

/* What all the rounds have met, so that a run which tests nothing fails. */
static struct {
	long absent;
	long held;
	long points;
	long erased;
	long found;
} met;

static uint32_t pick(struct world *world, size_t bound)
{
	return keyspace_random(&world->seed, bound);
}

static struct bytes key_of(size_t key)
{
	return bytes_of(&"abcdef"[key], 1);
}

static struct bytes bytes_of_version(struct world *world, const struct version *version)
{
	memcpy(world->value, world->noise, version->size);
	memcpy(world->value + (version->size - TOKEN_SIZE) / 2, version->token, TOKEN_SIZE);
	return bytes_of(world->value, version->size);
}

static bool is_readable(const struct world *world, int64_t revision)
{
	bool readable = revision >= world->compacted || world->is_point[revision] ||
			revision == world->sent ||
			(world->view != NULL && view_revision(world->view) == revision);
	for (size_t i = 0; i < KEYS; i++)
		readable |= world->tags[i] == revision;
	return readable;
}

static void change(struct world *world)
{
	static const uint32_t sizes[] = {TOKEN_SIZE, 100, 3000, 3000, 20000, VALUE_MAX};
	const int64_t next = ++world->revision;
	const size_t first = pick(world, KEYS);
	struct operation operations[2];
	struct version version = {.size = sizes[pick(world, COUNT_OF(sizes))]};
	struct outcome outcome;
	shift_ms += pick(world, 4) == 0 ? pick(world, 3000) * MINUTE : pick(world, 30) * MINUTE;
	for (size_t i = 0; i < COUNT_OF(version.token); i++)
		version.token[i] = hash_bytes(bytes_of(&world->seed, sizeof world->seed), i);
	memcpy(world->shown[next], world->shown[next - 1], sizeof world->shown[next]);
	/* Only the first is a put, so that no two versions have one token. */
	size_t count = 0;
	for (size_t i = 0; i < 1 + (pick(world, 3) == 0) && i < COUNT_OF(operations); i++) {
		const size_t key = (first + i) % KEYS;
		const bool deletes = i > 0 || (world->shown[next][key] != 0 && pick(world, 5) == 0);
		operations[count++] = (struct operation){
			.kind = deletes ? OPERATION_DELETE : OPERATION_PUT,
			.range.key = key_of(key),
			.value = value_of_bytes(bytes_of_version(world, &version))};
		world->shown[next][key] = deletes ? 0 : next;
		world->versions[next][key] = deletes ? (struct version){0} : version;
	}
	assert_ok(mvcc_apply(world->store->mvcc,
			     &(struct change){.operations = operations, .operation_count = count},
			     &outcome));
	assert_int_equal(outcome.revision, next);
}

static enum version_fate fate_of(const struct world *world, int64_t made, size_t key)
{
	if (world->shown[world->revision][key] == made)
		return FATE_CURRENT;
	if (world->view != NULL && world->shown[view_revision(world->view)][key] == made &&
	    !world->versions[made][key].dropped)
		return FATE_HELD;
	return FATE_DROPPED;
}

/* Does what the keyspace's thread would within a second. */
static void settle(struct world *world)
{
	struct mvcc *mvcc = world->store->mvcc;
	for (int pass = 0; pass < 2; pass++) {
		keyspace_lock(mvcc);
		compaction_request_exclusion(mvcc);
		keyspace_unlock(mvcc);
		for (bool more = true; more;)
			assert_ok(compaction_step_in_turn(mvcc, &more));
	}
	for (int64_t made = 2; made <= world->revision; made++)
		for (size_t key = 0; key < KEYS; key++)
			if (world->excluded[key] && fate_of(world, made, key) == FATE_DROPPED)
				world->versions[made][key].dropped = true;
}

static void purge(struct world *world, size_t key)
{
	struct row row = {0};
	const uint32_t odds = 1 + pick(world, 3);
	for (int64_t made = 2; made <= world->revision; made++) {
		enum version_fate fate;
		if (pick(world, odds) != 0 ||
		    history_get(world->store->mvcc, key_of(key), made, &row) != OK)
			continue;
		assert_ok(purge_version(world->store->mvcc, &row.record, false, &fate));
		if (row.record.tombstone || fate == FATE_GONE)
			continue;
		assert_int_equal(fate, fate_of(world, made, key));
		world->versions[made][key].dropped = fate == FATE_DROPPED;
		met.held += fate == FATE_HELD;
	}
	row_free(&row);
}

static void toggle_exclusion(struct world *world, size_t key)
{
	const struct bytes pattern = key_of(key);
	size_t refused;
	settle(world);
	assert_ok((world->excluded[key] ? exclusion_remove : exclusion_add)(
		world->store->mvcc, BYTES(""), &pattern, 1, &refused));
	world->excluded[key] = !world->excluded[key];
}

struct changes {
	const struct world *world;
	int64_t times_ms[REVISIONS_MAX]; /* of the revisions that thinning can choose, else 0 */
};

static bool note_change(void *context, const struct record *record)
{
	struct changes *changes = context;
	if (!changes->world->excluded[record->key.data[0] - 'a'])
		changes->times_ms[record->at.main] = record->time_ms;
	return true;
}

/* restic's rule, by the names of the periods. */
static void choose_points(struct world *world, int64_t compacted)
{
	static const char *const formats[PERIOD_COUNT] = {"%F %H", "%F", "%G %V", "%Y %m"};
	struct mvcc *mvcc = world->store->mvcc;
	struct changes changes = {world, {0}};
	for (int64_t revision = 2; revision < world->compacted; revision++)
		if (world->is_point[revision])
			changes.times_ms[revision] = points_find(mvcc, revision)->from_ms;
	assert_ok(history_scan_stored(mvcc, (struct revision){world->compacted, 0}, world->revision,
				      FORWARD, note_change, &changes));
	memset(world->is_point, 0, sizeof world->is_point);
	for (size_t length = 0; length < PERIOD_COUNT; length++) {
		char last[32] = "";
		int64_t left = world->store->config.keep_periods[length];
		for (int64_t revision = world->revision; revision > 1 && left > 0; revision--) {
			char name[sizeof last];
			struct tm local;
			assert_non_null(
				localtime_r(&(time_t){changes.times_ms[revision] / 1000}, &local));
			assert_true(strftime(name, sizeof name, formats[length], &local) > 0);
			if (changes.times_ms[revision] == 0 || strcmp(name, last) == 0)
				continue;
			world->is_point[revision] = revision < compacted;
			met.points += revision < compacted;
			memcpy(last, name, sizeof last);
			left--;
		}
	}
}

static void compact(struct world *world)
{
	const int64_t target = world->revision - pick(world, 40);
	if (target <= world->compacted)
		return;
	settle(world);
	choose_points(world, target);
	assert_ok(mvcc_compact(world->store->mvcc, target));
	world->compacted = target;
}

static void compare_revision(struct world *world, struct mvcc *mvcc, int64_t revision)
{
	struct view *view;
	struct row row = {0};
	struct buffer value = {0};
	assert_ok(view_open(mvcc, VIEW_SNAPSHOT, revision, &view));
	for (size_t key = 0; key < KEYS; key++) {
		const int64_t made = world->shown[revision][key];
		const struct version *version = &world->versions[made][key];
		const enum error error = view_get(view, key_of(key), &row);
		met.absent += made != 0 && version->dropped;
		assert_error(error, made == 0 || version->dropped ? ERR_NOT_FOUND : OK);
		if (error != OK)
			continue;
		buffer_clear(&value);
		assert_ok(value_load(mvcc_store(mvcc), &row.record.value, &value));
		assert_true(bytes_equal(buffer_bytes(&value), bytes_of_version(world, version)));
	}
	buffer_free(&value);
	row_free(&row);
	view_close(view);
}

static void compare(struct world *world)
{
	settle(world);
	for (int64_t revision = 1; revision <= world->revision; revision++) {
		const bool readable = is_readable(world, revision);
		assert_error(mvcc_check_revision(world->store->mvcc, revision),
			     readable ? OK : ERR_COMPACTED);
		if (readable)
			compare_revision(world, world->store->mvcc, revision);
	}
}

static void close_view(struct world *world)
{
	view_close(world->view);
	world->view = NULL;
}

static void toggle_view(struct world *world, int64_t revision)
{
	settle(world);
	if (world->view != NULL)
		close_view(world);
	else if (is_readable(world, revision))
		assert_ok(view_open(world->store->mvcc, VIEW_PINNED, revision, &world->view));
}

static void toggle_tag(struct world *world, size_t number, int64_t revision)
{
	const bool readable = is_readable(world, revision);
	if (world->tags[number] != 0)
		assert_ok(tag_remove(world->store->mvcc, key_of(number)));
	else if (readable)
		assert_ok(tag_create(world->store->mvcc, key_of(number), revision));
	world->tags[number] = world->tags[number] == 0 && readable ? revision : 0;
}

static void send_to_copy(struct world *world)
{
	struct mvcc *mvcc = world->store->mvcc;
	struct buffer stream = {0};
	close_view(world);
	settle(world);
	copy_send(mvcc, later_of(world->sent, 1), &stream);
	assert_ok(copy_receive(world->copy->directory, buffer_bytes(&stream)));
	buffer_free(&stream);
	assert_int_equal(copy_check(world->copy->directory).revision, world->revision);
	keyspace_reopen(world->copy);
	for (int64_t revision = world->sent + 1; revision <= world->revision; revision++)
		if (is_readable(world, revision))
			compare_revision(world, world->copy->mvcc, revision);
	keyspace_close(world->copy);
	if (world->sent != 0)
		assert_ok(tag_remove(mvcc, BYTES("sent")));
	world->sent = world->revision;
	assert_ok(tag_create(mvcc, BYTES("sent"), world->sent));
}

static void remount(struct world *world)
{
	close_view(world);
	keyspace_close(world->store);
	assert_int_equal(copy_check(world->store->directory).revision, world->revision);
	for (size_t length = 0; length < PERIOD_COUNT; length++)
		world->store->config.keep_periods[length] = pick(world, 6);
	keyspace_reopen(world->store);
}

static void read_store(const struct world *world, struct buffer *all)
{
	DIR *directory = opendir(world->store->directory);
	assert_non_null(directory);
	for (const struct dirent *entry; (entry = readdir(directory)) != NULL;) {
		struct stat status;
		const int file = openat(dirfd(directory), entry->d_name, O_RDONLY | O_CLOEXEC);
		assert_int_equal(fstat(file, &status), 0);
		if (S_ISREG(status.st_mode) && status.st_size > 0 &&
		    strcmp(entry->d_name, "reserve") != 0)
			assert_true(read(file, buffer_extend(all, (size_t)status.st_size),
					 (size_t)status.st_size) > 0);
		assert_int_equal(close(file), 0);
	}
	assert_int_equal(closedir(directory), 0);
}

static void erase(struct world *world)
{
	struct buffer files = {0};
	bool seen[REVISIONS_MAX] = {false};
	settle(world);
	assert_ok(purge_erase(world->store->mvcc, NULL, 0, NULL));
	read_store(world, &files);
	for (int64_t revision = 2; revision <= world->revision; revision++)
		for (size_t key = 0; is_readable(world, revision) && key < KEYS; key++)
			seen[world->shown[revision][key]] = true;
	for (int64_t made = 2; made <= world->revision; made++) {
		for (size_t key = 0; key < KEYS; key++) {
			const struct version *version = &world->versions[made][key];
			if (version->size == 0)
				continue;
			const bool found =
				memmem(files.data, files.size, version->token, TOKEN_SIZE) != NULL;
			assert_false(found && (version->dropped || !seen[made]));
			met.found += found;
			met.erased += version->dropped;
		}
	}
	buffer_free(&files);
}

static void act(struct world *world)
{
	const size_t key = pick(world, KEYS);
	const int64_t recent = later_of(1, world->revision - pick(world, 30));
	const uint32_t choice = pick(world, 100);
	if (choice < 5)
		purge(world, key);
	else if (choice < 8)
		toggle_exclusion(world, key % 3);
	else if (choice < 12)
		compact(world);
	else if (choice < 16)
		toggle_tag(world, key, recent);
	else if (choice < 20)
		toggle_view(world, recent);
	else if (choice < 22)
		send_to_copy(world);
	else if (choice < 24)
		remount(world);
	else if (choice < 26)
		erase(world);
	else if (choice < 30)
		compare(world);
	else
		change(world);
}

static void run_round(uint64_t seed)
{
	struct world *world = test_calloc(1, sizeof *world);
	void *store;
	void *copy;
	print_message("seed %" PRIu64 "\n", seed);
	assert_int_equal(keyspace_on_disk(&store), 0);
	assert_int_equal(keyspace_on_disk(&copy), 0);
	*world = (struct world){store, copy, seed, .revision = 1};
	world->store->config.index = (struct index_limits){4096, 2, 5, 4};
	world->copy->config.store.inspect = true;
	keyspace_close(copy);
	for (size_t i = 0; i < VALUE_MAX; i++)
		world->noise[i] = (uint8_t)pick(world, 256);
	remount(world);
	change(world);
	for (int step = 1; step < STEPS; step++)
		act(world);
	erase(world);
	remount(world);
	compare(world);
	assert_int_equal(keyspace_remove(&store), 0);
	assert_int_equal(keyspace_remove(&copy), 0);
	test_free(world);
}

static void kept_versions_are_right_and_dropped_ones_absent(void **state)
{
	const uint64_t first = keyspace_setting("DROPPING_SEED", 1);
	(void)state;
	assert_int_equal(setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3", 1), 0);
	tzset();
	for (uint64_t seed = first; seed < first + keyspace_setting("DROPPING_ROUNDS", 3); seed++)
		run_round(seed);
	assert_true(met.absent > 0 && met.held > 0 && met.points > 0 && met.erased > 0 &&
		    met.found > 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(kept_versions_are_right_and_dropped_ones_absent)};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
