/* Finding or making the store that a stream goes into, and handing each frame to its part. */
#include <dirent.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "mvcc/copy/receiver.h"
#include "mvcc/etcd/files/import_directory.h"
#include "store/disk/directory.h"
#include "store/packer.h"

#define WAIT_MS 3000 /* for a daemon that is just ending */
#define COMMIT_MIB_MAX 256
#define MESSAGE_SIZE 1024

enum place {
	PLACE_MISSING,
	PLACE_EMPTY,
	PLACE_TAKEN,
};

static enum error take_frames(struct receiver *receiver)
{
	static enum error (*const takers[FRAME_END])(struct receiver *, struct bytes) = {
		[FRAME_ERA] = take_era,	    [FRAME_GAP] = take_gap, [FRAME_KEPT] = lineage_keep,
		[FRAME_LABEL] = take_label, [FRAME_ROW] = take_row, [FRAME_DATA] = take_data,
		[FRAME_HOLE] = take_hole,   [FRAME_TAG] = take_tag, [FRAME_LEASE] = take_lease,
		[FRAME_NOTE] = take_note};
	for (enum frame_type lowest = FRAME_ERA;;) {
		struct stream_frame frame;
		TRY(frame_read(&receiver->reader, &frame));
		if (frame.type < lowest)
			return frame_fail(&receiver->reader, "a frame is out of order");
		if (frame.type > FRAME_HOLE && lowest <= FRAME_HOLE)
			TRY(rows_finish(receiver));
		if (frame.type == FRAME_END)
			return frame_reader_finish(&receiver->reader);
		lowest = frame.type > FRAME_LABEL && frame.type <= FRAME_HOLE ? FRAME_LABEL
									      : frame.type;
		TRY(takers[frame.type](receiver, frame.payload));
		if (receiver->commit.encoded.size + receiver->eras.list.size >
		    (size_t)COMMIT_MIB_MAX << 20)
			return fail(ERR_TOO_LONG,
				    "the stream has over %d MiB of tags, leases and values "
				    "without history",
				    COMMIT_MIB_MAX);
	}
}

static enum error take_stream(struct receiver *receiver)
{
	receiver->head = receiver->mvcc->head;
	receiver->held = receiver->head.revision;
	TRY(state_begin(receiver));
	TRY(lineage_begin(receiver));
	TRY(labels_delete_staged(receiver->mvcc));
	TRY(rows_begin(receiver));
	TRY(take_frames(receiver));
	lineage_record(receiver);
	return state_commit(receiver);
}

/* A keyspace that is read-only makes no revision of its own, as the end of a lease would. */
static enum error open_keyspace(const char *path, bool create, struct mvcc **mvcc)
{
	const struct mvcc_config config = {
		.store = {.path = path, .create = create, .wait_ms = WAIT_MS}, .read_only = true};
	TRY(mvcc_open(&config, mvcc));
	store_stop_packer(mvcc_store(*mvcc));
	return OK;
}

/* Gives the room of staged rows back. Whatever this fails to do is done by the next opening. */
static void discard_staged(const char *path)
{
	struct mvcc *mvcc;
	if (open_keyspace(path, false, &mvcc) != OK)
		return;
	if (labels_delete_staged(mvcc) == OK)
		(void)store_sync(mvcc_store(mvcc));
	(void)mvcc_close(mvcc);
}

/* A copy may never be mounted for writing, which would do this. A failure loses nothing. */
static void drop_excluded_past(const char *path)
{
	struct mvcc *mvcc;
	if (open_keyspace(path, false, &mvcc) != OK)
		return;
	keyspace_lock(mvcc);
	compaction_request_exclusion(mvcc);
	keyspace_unlock(mvcc);
	for (bool more = true; more && compaction_step_in_turn(mvcc, &more) == OK;)
		continue;
	(void)store_sync(mvcc_store(mvcc));
	(void)mvcc_close(mvcc);
}

static void remove_store_files(const char *path)
{
	static const char *const names[] = {FILE_FORMAT,  FILE_ENGINE,	  FILE_CHUNKS,
					    FILE_RESERVE, FILE_SEGMENT_0, FILE_SEGMENT_1};
	DIR *directory = opendir(path);
	if (directory == NULL)
		return;
	for (size_t i = 0; i < COUNT_OF(names); i++)
		(void)unlinkat(dirfd(directory), names[i], 0);
	(void)closedir(directory);
}

static enum error receive_at(struct receiver *receiver, const char *path, enum place place)
{
	char message[MESSAGE_SIZE];
	TRY(open_keyspace(path, true, &receiver->mvcc));
	const enum error error = take_stream(receiver);
	(void)snprintf(message, sizeof message, "%s", error_message(error));
	const bool wrote = receiver->mvcc->ticket != 0 || receiver->content != NULL;
	rows_free(receiver);
	lineage_free(&receiver->lineage);
	state_free(receiver);
	const enum error closing = mvcc_close(receiver->mvcc);
	if (error == OK && closing == OK && receiver->has_patterns)
		drop_excluded_past(path);
	if (error == OK)
		return closing;
	if (place == PLACE_EMPTY && receiver->held == 1 && receiver->receipt.revision == 0)
		remove_store_files(path);
	else if (place != PLACE_MISSING && wrote)
		discard_staged(path);
	if (error == ERR_NO_SPACE)
		return fail(error, "the disk of %s has no room for the stream", receiver->path);
	return fail(error, "%s", message);
}

static enum error receive_beside(struct receiver *receiver)
{
	struct import_directory directory;
	TRY(import_directory_begin(&directory, receiver->path));
	enum error error = receive_at(receiver, directory.path, PLACE_MISSING);
	if (error == OK)
		error = import_directory_publish(&directory);
	import_directory_end(&directory);
	return error;
}

static enum error examine(const char *path, enum place *place)
{
	if (path[0] == '\0' || strcmp(path, STORE_IN_MEMORY) == 0)
		return fail(ERR_INVALID, "the store must be a directory");
	*place = PLACE_MISSING;
	DIR *directory = opendir(path);
	if (directory == NULL)
		return errno == ENOENT ? OK : fail_errno("cannot open %s", path);
	*place = PLACE_EMPTY;
	for (const struct dirent *entry; (entry = readdir(directory)) != NULL;)
		if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
			*place = PLACE_TAKEN;
	(void)closedir(directory);
	return OK;
}

/* An empty directory is filled in place, since its owner may have no right to the one above. */
static enum error run(struct receiver *receiver)
{
	struct stream_frame frame;
	enum place place;
	TRY(frame_read(&receiver->reader, &frame));
	if (frame.type != FRAME_HEADER || !header_decode(frame.payload, &receiver->header))
		return frame_fail(&receiver->reader, "its header cannot be");
	TRY(examine(receiver->path, &place));
	if (place != PLACE_TAKEN && receiver->header.since > 1)
		return fail(ERR_CONFLICT,
			    "the stream leaves a gap: it starts after revision %" PRId64
			    ", and there is no store at %s; send without --since",
			    receiver->header.since, receiver->path);
	return place == PLACE_MISSING ? receive_beside(receiver)
				      : receive_at(receiver, receiver->path, place);
}

enum error receive_stream(const char *path, struct stream_source source, struct receipt *receipt)
{
	struct receiver receiver = {.path = path, .reader.source = source};
	const enum error error = run(&receiver);
	frame_reader_free(&receiver.reader);
	*receipt = receiver.receipt;
	return error;
}
