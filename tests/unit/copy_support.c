/* Streams in memory, for the tests of mvcc/copy. */
#include <dirent.h>
#include <unistd.h>

#include "mvcc/check.h"
#include "store/base/numbers.h"

#include "tests/unit/copy_support.h"

#define SEGMENT_SIZE (256 << 10) /* each opening reads the whole log */

int copy_on_disk(void **state)
{
	const int result = keyspace_on_disk(state);
	if (result != 0)
		return result;
	struct keyspace *copy = *state;
	keyspace_close(copy);
	copy->config.read_only = true;
	copy->config.store.segment_size = SEGMENT_SIZE;
	copy_empty(copy);
	return 0;
}

void copy_empty(struct keyspace *copy)
{
	DIR *directory = opendir(copy->directory);
	assert_non_null(directory);
	for (const struct dirent *entry; (entry = readdir(directory)) != NULL;)
		assert_true(entry->d_name[0] == '.' ||
			    unlinkat(dirfd(directory), entry->d_name, 0) == 0);
	assert_int_equal(closedir(directory), 0);
	keyspace_reopen(copy);
	keyspace_close(copy);
}

void copy_drain(struct sender *sender, struct buffer *stream)
{
	struct buffer piece = {0};
	for (bool ended = false; !ended; buffer_clear(&piece)) {
		assert_ok(sender_produce(sender, &piece, &ended));
		buffer_append(stream, buffer_bytes(&piece));
	}
	assert_ok(buffer_status(stream));
	buffer_free(&piece);
	sender_close(sender);
}

void copy_send(struct mvcc *mvcc, int64_t since, struct buffer *stream)
{
	struct sender *sender;
	assert_ok(sender_open(mvcc, since, &sender));
	copy_drain(sender, stream);
}

static enum error read_bytes(void *context, void *out, size_t size, size_t *got)
{
	struct bytes *rest = context;
	*got = smaller(size, rest->size);
	if (*got > 0)
		memcpy(out, rest->data, *got);
	*rest = bytes_after(*rest, *got);
	return OK;
}

enum error copy_receive(const char *path, struct bytes stream)
{
	struct receipt receipt;
	return receive_stream(path, (struct stream_source){read_bytes, &stream}, &receipt);
}

static void print_finding(void *context, const struct check_finding *finding)
{
	(void)context;
	print_error("revision %lld: %s\n", (long long)finding->revision, finding->message);
}

struct mvcc_status copy_check(const char *path)
{
	struct check_summary summary;
	assert_ok(mvcc_check(path, &(struct check_job){.report = print_finding}, &summary));
	assert_int_equal(summary.finding_count, 0);
	return summary.status;
}
