/* Salvaging a store whose log has lost a frame that the engine had not taken. */
#include "mvcc/salvage/salvage.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "store/inspect.h"
#include "store/store_internal.h"
#include "tests/unit/keyspace_support.h"

struct frames {
	struct log_frame_info last;
	struct log_frame_info before_last;
};

static void take_frame(void *context, const struct log_frame_info *frame)
{
	struct frames *frames = context;
	frames->before_last = frames->last;
	frames->last = *frame;
}

static void take_lost_end(void *last, const struct salvage_loss *loss)
{
	if (loss->kind == LOST_END)
		*(int64_t *)last = loss->last;
}

/* Revision 3 is lost. Returns the revision after which all is said to be lost, or 0. */
static int64_t salvage_with_hole(struct keyspace *keyspace, bool revision_follows)
{
	char store[PATH_MAX];
	char path[PATH_MAX];
	(void)snprintf(store, sizeof store, "%s/hurt", keyspace->directory);
	keyspace->config.store.path = store;
	keyspace_reopen(keyspace);
	keyspace_play(keyspace, "a=1");
	assert_ok(store_sync(mvcc_store(keyspace->mvcc)));
	tables_stop(&mvcc_store(keyspace->mvcc)->tables);
	keyspace_play(keyspace, "a=2");
	assert_ok(mvcc_sync(keyspace->mvcc));
	if (revision_follows)
		keyspace_play(keyspace, "b=1");
	else
		assert_ok(unversioned_write(
			keyspace->mvcc,
			&(struct unversioned){UNVERSIONED_INLINE, BYTES("n"), BYTES("v"), false}));
	assert_ok(mvcc_sync(keyspace->mvcc));
	keyspace_close(keyspace);

	struct frames frames = {0};
	assert_ok(store_each_frame(store, take_frame, &frames));
	(void)snprintf(path, sizeof path, "%s/hurt/%s", keyspace->directory,
		       frames.before_last.segment);
	const int log = open(path, O_WRONLY | O_CLOEXEC);
	assert_int_equal(pwrite(log, "overwritten", 11, (off_t)frames.before_last.offset), 11);
	assert_int_equal(close(log), 0);

	int64_t last = 0;
	struct salvage_summary summary;
	(void)snprintf(path, sizeof path, "%s/new", keyspace->directory);
	assert_ok(mvcc_salvage(store, path,
			       &(struct salvage_job){.report = take_lost_end, .context = &last},
			       &summary));
	assert_int_equal(summary.status.revision, revision_follows ? 4 : 2);
	return last;
}

static void a_hole_that_no_revision_follows_is_announced_as_a_lost_end(void **state)
{
	assert_int_equal(salvage_with_hole(*state, false), 2);
}

static void a_hole_that_a_revision_follows_is_not(void **state)
{
	assert_int_equal(salvage_with_hole(*state, true), 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		DISK_TEST(a_hole_that_no_revision_follows_is_announced_as_a_lost_end),
		DISK_TEST(a_hole_that_a_revision_follows_is_not),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
