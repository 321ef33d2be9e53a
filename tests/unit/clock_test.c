/* Times and ages on a simulated machine, whose clock can be wrong and which can be rebooted. */
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/sysinfo.h>
#include <unistd.h>

#include "mvcc/history_time.h"
#include "mvcc/keyspace.h"
#include "store/base/clock.h"
#include "tests/unit/keyspace_support.h"

#define SECOND INT64_C(1000)
#define HOUR (3600 * SECOND)
#define DAY (24 * HOUR)
#define YEAR (365 * DAY)
#define START INT64_C(1800000000000)
#define REFUSED (-(int64_t)ERR_INVALID)

/* The linker's wrappers cannot be handed a context. */
static struct {
	_Atomic int64_t true_ms;
	_Atomic int64_t error_ms;
	_Atomic int64_t faked_ms; /* added to both clocks, as libfaketime does */
	_Atomic int64_t booted_ms;
	_Atomic uint64_t rows_read;
} machine;

int __real_clock_gettime(clockid_t clock, struct timespec *now);
int __wrap_clock_gettime(clockid_t clock, struct timespec *now);
int __wrap_sysinfo(struct sysinfo *system);
int __real_open64(const char *path, int flags, mode_t mode);
int __wrap_open64(const char *path, int flags, mode_t mode);
enum record_health __real_record_peek(struct bytes key, struct bytes stored, struct record *record);
enum record_health __wrap_record_peek(struct bytes key, struct bytes stored, struct record *record);

int __wrap_clock_gettime(clockid_t clock, struct timespec *now)
{
	if (clock != CLOCK_REALTIME && clock != CLOCK_BOOTTIME)
		return __real_clock_gettime(clock, now);
	*now = timespec_of_ms(machine.true_ms + machine.faked_ms +
			      (clock == CLOCK_REALTIME ? machine.error_ms : -machine.booted_ms));
	return 0;
}

int __wrap_sysinfo(struct sysinfo *system)
{
	*system = (struct sysinfo){.uptime = (machine.true_ms - machine.booted_ms) / SECOND};
	return 0;
}

int __wrap_open64(const char *path, int flags, mode_t mode)
{
	if (strcmp(path, "/proc/sys/kernel/random/boot_id") != 0)
		return __real_open64(path, flags, mode);
	const int64_t id = machine.booted_ms;
	const int file = memfd_create("boot_id", 0);
	assert_int_equal(pwrite(file, &id, sizeof id, 0), sizeof id);
	return file;
}

enum record_health __wrap_record_peek(struct bytes key, struct bytes stored, struct record *record)
{
	machine.rows_read++;
	return __real_record_peek(key, stored, record);
}

static void power_on(int64_t error_ms)
{
	machine.true_ms = START;
	machine.booted_ms = START - SECOND;
	machine.error_ms = error_ms;
	machine.faked_ms = 0;
}

static int start_right(void **state)
{
	power_on(0);
	return keyspace_on_disk(state);
}

#define CLOCK_TEST(test) cmocka_unit_test_setup_teardown(test, start_right, keyspace_remove)

/* The error of a clock that shows the first seconds of 1970. */
static int64_t unset(void)
{
	return SECOND - machine.true_ms;
}

static void reboot(struct keyspace *keyspace, int64_t down_ms, int64_t error_ms)
{
	keyspace_close(keyspace);
	machine.true_ms += down_ms;
	machine.booted_ms = machine.true_ms - SECOND;
	machine.error_ms = error_ms;
	keyspace_reopen(keyspace);
}

/* Saves after an hour, and returns the true time of that. */
static int64_t save(struct keyspace *keyspace)
{
	machine.true_ms += HOUR;
	keyspace_play(keyspace, "a=");
	return machine.true_ms;
}

static int64_t revision_at(struct keyspace *keyspace, int64_t time_ms)
{
	int64_t revision = 0;
	const enum error error = history_revision_at(keyspace->mvcc, time_ms, &revision);
	return error == OK ? revision : -(int64_t)error;
}

static int64_t aged(struct keyspace *keyspace, int64_t age_ms)
{
	struct aged found;
	assert_ok(history_find_aged(keyspace->mvcc, age_ms, &found));
	return found.revision;
}

static void a_boot_in_1970_is_dated_once_the_clock_is_set(void **state)
{
	struct keyspace *keyspace = *state;
	int64_t times[5] = {save(keyspace), save(keyspace)};
	reboot(keyspace, DAY, unset());
	times[2] = save(keyspace);
	times[3] = save(keyspace);
	assert_int_equal(revision_at(keyspace, times[0]), 2);
	assert_int_equal(revision_at(keyspace, times[2]), REFUSED);
	machine.error_ms = 0;
	times[4] = save(keyspace);
	reboot(keyspace, DAY, 0);
	for (int64_t i = 0; i < 5; i++) {
		assert_int_equal(revision_at(keyspace, times[i] - 1), i + 1);
		assert_int_equal(revision_at(keyspace, times[i]), i + 2);
		assert_int_equal(aged(keyspace, machine.true_ms - times[i]), i + 2);
	}
}

static void only_the_times_of_a_boot_that_stayed_wrong_are_refused(void **state)
{
	struct keyspace *keyspace = *state;
	const int64_t errors[] = {10 * YEAR, -3 * YEAR, unset()};
	for (size_t i = 0; i < COUNT_OF(errors); i++) {
		const int64_t first = mvcc_revision(keyspace->mvcc) + 1;
		const int64_t before = save(keyspace);
		(void)save(keyspace);
		reboot(keyspace, HOUR, errors[i]);
		const int64_t during = save(keyspace);
		(void)save(keyspace);
		assert_in_range(aged(keyspace, 4 * HOUR), 1, first);
		reboot(keyspace, HOUR, 0);
		const int64_t after = save(keyspace);
		(void)save(keyspace);
		assert_int_equal(revision_at(keyspace, before + 1), first);
		assert_int_equal(revision_at(keyspace, during + 1), REFUSED);
		assert_int_equal(revision_at(keyspace, after + 1), first + 4);
		assert_int_equal(aged(keyspace, HOUR), first + 4);
	}
}

static void the_pause_of_a_virtual_machine_casts_no_doubt_on_earlier_times(void **state)
{
	struct keyspace *keyspace = *state;
	const int64_t first = save(keyspace);
	const int64_t second = save(keyspace);
	machine.true_ms += HOUR;
	machine.error_ms = 8 * HOUR;
	(void)save(keyspace);
	assert_int_equal(revision_at(keyspace, first + 1), 2);
	assert_int_equal(revision_at(keyspace, second + 7 * HOUR), 3);
}

static void a_clock_that_is_one_year_off_is_not_taken_for_a_pause(void **state)
{
	struct keyspace *keyspace = *state;
	const int64_t errors[] = {-YEAR, YEAR, -YEAR + DAY, -YEAR - DAY};
	for (size_t i = 0; i < COUNT_OF(errors); i++) {
		(void)save(keyspace);
		const int64_t first = mvcc_revision(keyspace->mvcc) + 1;
		reboot(keyspace, HOUR, errors[i]);
		const int64_t times[] = {save(keyspace), save(keyspace), save(keyspace)};
		machine.error_ms = 0;
		(void)save(keyspace);
		for (int64_t each = 0; each < 3; each++)
			assert_int_equal(revision_at(keyspace, times[each] + 1), first + each);
	}
}

static void a_long_gap_after_boots_that_contradict_each_other_is_refused(void **state)
{
	void *made;
	(void)state;
	power_on(3 * YEAR);
	assert_int_equal(keyspace_on_disk(&made), 0);
	const int64_t first = save(made);
	reboot(made, HOUR, -YEAR);
	(void)save(made);
	reboot(made, HOUR, 0);
	const int64_t last = save(made);
	assert_int_equal(revision_at(made, first + 1), REFUSED);
	assert_int_equal(revision_at(made, last), 4);
	assert_int_equal(keyspace_remove(&made), 0);
}

static void a_faked_uptime_ages_history_only_if_it_is_plausible(void **state)
{
	struct keyspace *keyspace = *state;
	(void)save(keyspace);
	(void)save(keyspace);
	machine.faked_ms = 10 * YEAR;
	assert_int_equal(aged(keyspace, 7 * DAY), 0);
	keyspace_reopen(keyspace);
	assert_int_equal(aged(keyspace, 7 * DAY), 0);
	assert_int_equal(aged(keyspace, HOUR), 2);
	machine.faked_ms = 300 * DAY;
	keyspace_reopen(keyspace);
	assert_int_equal(aged(keyspace, 7 * DAY), 3);
	machine.faked_ms = 0;
	machine.error_ms = 300 * DAY;
	keyspace_reopen(keyspace);
	assert_int_equal(aged(keyspace, 7 * DAY), 3);
}

static void years_of_true_uptime_age_history(void **state)
{
	struct keyspace *keyspace = *state;
	(void)save(keyspace);
	machine.true_ms += 2 * YEAR;
	assert_int_equal(aged(keyspace, YEAR), 2);
}

static void a_small_step_back_leaves_only_times_near_a_save_in_doubt(void **state)
{
	struct keyspace *keyspace = *state;
	machine.error_ms = 2 * SECOND;
	const int64_t first = save(keyspace);
	(void)save(keyspace);
	machine.error_ms = 0;
	const int64_t third = save(keyspace);
	assert_int_equal(revision_at(keyspace, first - 1), 1);
	assert_int_equal(revision_at(keyspace, first + SECOND), REFUSED);
	assert_int_equal(revision_at(keyspace, first + 2 * SECOND), 2);
	assert_int_equal(revision_at(keyspace, third - 1), 3);

	int64_t time_ms;
	machine.error_ms = -CLOCK_TOLERANCE_MS;
	keyspace_play(keyspace, "a=");
	assert_ok(history_time_of(keyspace->mvcc, 5, &time_ms));
	assert_int_equal(time_ms, third);
}

static void append(struct keyspace *keyspace, int64_t time_ms)
{
	const int64_t revision = mvcc_revision(keyspace->mvcc) + 1;
	const struct record record = {
		.key = BYTES("a"),
		.at.main = revision,
		.create_revision = 2,
		.version = revision - 1,
		.attrs = {.mode = S_IFREG, .ctime = clock_now(CLOCK_REALTIME)},
		.time_ms = time_ms,
	};
	assert_ok(replica_append(keyspace->mvcc, &record, 1));
	assert_ok(replica_advance(keyspace->mvcc, revision, REPLICA_COMPLETE, NULL));
}

/* Saves once an hour as version 0.1.0 did, which stores no eras and never lets times fall. */
static void write_without_eras(struct keyspace *keyspace, const int64_t *errors, size_t count)
{
	int64_t time_ms = 0;
	for (size_t i = 0; i < count; i++) {
		machine.true_ms += HOUR;
		machine.error_ms = errors[i];
		time_ms = clock_wall_ms() > time_ms ? clock_wall_ms() : time_ms;
		append(keyspace, time_ms);
	}
	struct store_batch batch = {0};
	uint64_t ticket;
	for (uint8_t key[] = "era\0\0\0\0\0\0\0\0"; key[10] <= count; key[10]++)
		store_batch_delete(&batch, TABLE_META, bytes_of(key, sizeof key - 1));
	assert_ok(store_write(mvcc_store(keyspace->mvcc), &batch, &ticket));
	store_batch_free(&batch);
	machine.true_ms += HOUR;
	machine.error_ms = 0;
	keyspace_reopen(keyspace);
	assert_int_equal(keyspace->mvcc->eras.saved, 0);
}

static void an_older_store_whose_times_stuck_in_the_future_recovers(void **state)
{
	struct keyspace *keyspace = *state;
	write_without_eras(keyspace, (int64_t[]){0, 0, 10 * YEAR, 0, 0}, 5);
	assert_int_equal(revision_at(keyspace, START + HOUR + 1), 2);
	assert_int_equal(revision_at(keyspace, START + 4 * HOUR + 1), REFUSED);
	assert_int_equal(revision_at(keyspace, machine.true_ms), 6);
	assert_in_range(aged(keyspace, 3 * HOUR / 2), 3, 5);
	const int64_t next = save(keyspace);
	(void)save(keyspace);
	keyspace_reopen(keyspace);
	assert_int_equal(revision_at(keyspace, START + 4 * HOUR + 1), REFUSED);
	assert_int_equal(revision_at(keyspace, next + 1), 7);
	assert_int_equal(aged(keyspace, HOUR), 7);
}

static void an_older_store_whose_clock_went_back_is_not_believed_there(void **state)
{
	struct keyspace *keyspace = *state;
	write_without_eras(keyspace, (int64_t[]){0, 0, unset(), unset(), 0, 0}, 6);
	assert_int_equal(revision_at(keyspace, START + HOUR + 1), 2);
	assert_int_equal(revision_at(keyspace, START + 3 * HOUR + 1), REFUSED);
	assert_int_equal(revision_at(keyspace, START + 5 * HOUR + 1), 6);
	assert_in_range(aged(keyspace, 4 * HOUR - 1), 2, 4);
}

static void imported_history_is_dated_from_when_it_really_came(void **state)
{
	struct keyspace *keyspace = *state;
	machine.error_ms = 10 * YEAR;
	append(keyspace, 0);
	append(keyspace, 0);
	machine.true_ms += HOUR;
	append(keyspace, clock_wall_ms());
	machine.true_ms += HOUR;
	machine.error_ms = 0;
	append(keyspace, clock_wall_ms());
	keyspace_reopen(keyspace);
	assert_int_equal(revision_at(keyspace, START - 1), -ERR_NOT_FOUND);
	for (int64_t i = 0; i < 3; i++)
		assert_int_equal(revision_at(keyspace, START + i * HOUR), 3 + i);
}

static void a_lookup_reads_few_rows_and_compaction_forgets_eras(void **state)
{
	struct keyspace *keyspace = *state;
	for (int i = 0; i < 20000; i++) {
		machine.error_ms = i % 100 == 50 ? 10 * YEAR : 0;
		(void)save(keyspace);
	}
	machine.rows_read = 0;
	assert_int_equal(revision_at(keyspace, START + 12345 * HOUR), 12346);
	assert_int_equal(aged(keyspace, 10 * HOUR), 19991);
	assert_in_range(machine.rows_read, 1, 45);
	assert_int_equal(keyspace->mvcc->eras.saved, 401);
	assert_ok(mvcc_compact(keyspace->mvcc, 19991));
	keyspace_reopen(keyspace);
	assert_int_equal(keyspace->mvcc->eras.saved, 2);
	assert_int_equal(revision_at(keyspace, START + 12345 * HOUR), -ERR_COMPACTED);
	assert_int_equal(revision_at(keyspace, START + 19995 * HOUR), 19996);
}

#define SAVES 40

struct truth {
	int64_t made_ms[SAVES + 2]; /* by revision */
	size_t answers;
	size_t refusals;
};

static int64_t true_revision(const struct truth *truth, int64_t last, int64_t time_ms)
{
	while (last > 0 && truth->made_ms[last] > time_ms)
		last--;
	return last;
}

static void compare_with_truth(struct keyspace *keyspace, struct truth *truth, uint64_t *seed)
{
	const int64_t last = mvcc_revision(keyspace->mvcc);
	for (int i = 0; i < 20; i++) {
		const int64_t time_ms =
			START + SECOND * keyspace_random(seed, (size_t)((machine.true_ms - START) /
									SECOND));
		const int64_t wanted = true_revision(truth, last, time_ms);
		assert_true(aged(keyspace, machine.true_ms - time_ms) <= wanted);
		if (machine.error_ms != 0)
			continue;
		const int64_t got = revision_at(keyspace, time_ms);
		truth->answers += got != REFUSED;
		truth->refusals += got == REFUSED;
		assert_int_equal(got == REFUSED ? wanted : got, wanted);
	}
}

static void whatever_the_clock_does_an_answer_is_right(void **state)
{
	struct truth truth = {.made_ms[1] = START};
	uint64_t seed = keyspace_setting("SEED", 1);
	(void)state;
	for (uint64_t round = 0; round < keyspace_setting("ROUNDS", 12); round++) {
		void *made;
		power_on(0);
		assert_int_equal(keyspace_on_disk(&made), 0);
		struct keyspace *keyspace = made;
		for (int64_t revision = 2; revision < SAVES + 2; revision++) {
			const int64_t errors[] = {0,	     0,	       0,	  0,
						  10 * YEAR, 3 * YEAR, -3 * YEAR, unset()};
			const int64_t error = errors[keyspace_random(&seed, COUNT_OF(errors))];
			const uint32_t event = keyspace_random(&seed, 12);
			if (event < 2)
				reboot(keyspace, HOUR * keyspace_random(&seed, 100), error);
			else if (event < 4)
				machine.error_ms = error;
			else if (event < 5)
				keyspace_reopen(keyspace);
			truth.made_ms[revision] = save(keyspace);
			compare_with_truth(keyspace, &truth, &seed);
		}
		assert_int_equal(keyspace_remove(&made), 0);
	}
	assert_true(truth.answers > truth.refusals);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		CLOCK_TEST(a_boot_in_1970_is_dated_once_the_clock_is_set),
		CLOCK_TEST(only_the_times_of_a_boot_that_stayed_wrong_are_refused),
		CLOCK_TEST(the_pause_of_a_virtual_machine_casts_no_doubt_on_earlier_times),
		CLOCK_TEST(a_clock_that_is_one_year_off_is_not_taken_for_a_pause),
		cmocka_unit_test(a_long_gap_after_boots_that_contradict_each_other_is_refused),
		CLOCK_TEST(a_faked_uptime_ages_history_only_if_it_is_plausible),
		CLOCK_TEST(years_of_true_uptime_age_history),
		CLOCK_TEST(a_small_step_back_leaves_only_times_near_a_save_in_doubt),
		CLOCK_TEST(an_older_store_whose_times_stuck_in_the_future_recovers),
		CLOCK_TEST(an_older_store_whose_clock_went_back_is_not_believed_there),
		CLOCK_TEST(imported_history_is_dated_from_when_it_really_came),
		CLOCK_TEST(a_lookup_reads_few_rows_and_compaction_forgets_eras),
		cmocka_unit_test(whatever_the_clock_does_an_answer_is_right),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
