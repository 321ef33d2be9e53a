/*
 * bump_revision SNAPSHOT REVISION OUTPUT
 *
 * Copies a snapshot's keys, and adds what `etcdutl snapshot restore --bump-revision
 * --mark-compacted` does to reach REVISION. Debian's etcd lacks those flags.
 */
#include <err.h>
#include <fcntl.h>
#include <stdlib.h>

#include "mvcc/etcd/files/bbolt.h"
#include "mvcc/etcd/files/bbolt_writer.h"

static void check(enum error error)
{
	if (error != OK)
		errx(1, "%s", error_message(error));
}

static enum error copy_row(void *writer, struct bytes key, struct bytes value)
{
	return bolt_write(writer, BYTES("key"), key, value);
}

int main(int count, char **words)
{
	if (count != 4)
		errx(2, "usage: bump_revision SNAPSHOT REVISION OUTPUT");
	struct bolt_writer writer = {.fd = open(words[3], O_RDWR | O_CREAT | O_EXCL, 0600)};
	if (writer.fd < 0)
		err(1, "%s", words[3]);
	struct bolt *bolt;
	uint8_t number[17] = {[8] = '_'};
	const struct bytes revision = bytes_of(number, sizeof number);
	be64_store(number, strtoull(words[2], NULL, 10));
	check(bolt_open(words[1], &bolt));
	check(bolt_walk(bolt, "key", copy_row, &writer));
	check(copy_row(&writer, revision, BYTES("")));
	check(bolt_write(&writer, BYTES("lease"), BYTES(""), BYTES("")));
	check(bolt_write(&writer, BYTES("meta"), BYTES("scheduledCompactRev"), revision));
	check(bolt_writer_finish(&writer));
	bolt_writer_free(&writer);
	bolt_close(bolt);
	return 0;
}
