/*
 * Answering reads from a stream.
 *
 * 1. A stream produces only when a read or a poll lacks bytes. So a slow client costs no more
 *    memory than the reader's window, and delays nobody.
 * 2. One thread at a time runs `pump` on a reader, and marks it busy. That thread releases the lock
 *    while the stream produces, so it is also the one to free a reader that was closed meanwhile.
 * 3. A reader that lacks bytes is either busy or in the mount's list of waiting readers. No thread
 *    waits for it.
 */
#include "fs/virtual/stream_reader.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "fs/runtime/fs_lock.h"
#include "fs/runtime/pending_request.h"
#include "fs/runtime/scheduler.h"
#include "fs/runtime/syncer.h"
#include "store/base/cancel.h"
#include "store/base/clock.h"

#define STALL_RETRY_MS 100

/* The readers of one mount that wait for a change. */
struct waiting_readers {
	TAILQ_HEAD(, stream_reader) readers;
	size_t count;
	uint64_t watchers; /* the open readers whose stream has ever waited */
	bool listening;
	struct listener listener;
	struct task task;
};

struct parked_read {
	struct read read;
	struct stream_reader *reader;
	struct parked_read *next;
};

struct stream_reader {
	struct cancel cancel; /* its own, since a piece may serve later requests too */
	struct fs *fs;
	struct stream *stream;
	read_reply *reply;
	struct buffer window;
	uint64_t start; /* the offset of the window's first byte */
	size_t behind;
	uint64_t position;

	enum stream_state state;
	enum error error; /* what ended the stream */
	char *message;
	int64_t seen_revision; /* before the stream last produced */
	int64_t seen_compaction;

	struct parked_read *reads; /* oldest first; seldom more than one */
	struct fuse_pollhandle *const *waiter;
	TAILQ_ENTRY(stream_reader) queue;
	bool is_waiting;
	bool has_waited;
	bool busy;
	bool closed;
	atomic_bool abandoned; /* closed, with no read left to answer */
};

static uint64_t window_end(const struct stream_reader *reader)
{
	return reader->start + reader->window.size;
}

static bool is_readable(const struct stream_reader *reader)
{
	return reader->state == STREAM_END || reader->position < window_end(reader);
}

static bool is_polled(const struct stream_reader *reader)
{
	return reader->waiter != NULL && *reader->waiter != NULL;
}

static bool can_produce(const struct stream_reader *reader)
{
	if (reader->state != STREAM_WAIT)
		return reader->state == STREAM_MORE;
	const struct mvcc *mvcc = reader->fs->mvcc;
	const int64_t wake_ms = reader->stream->wake_ms;
	return mvcc_revision(mvcc) != reader->seen_revision ||
	       mvcc_compact_revision(mvcc) != reader->seen_compaction ||
	       (wake_ms != 0 && wake_ms <= clock_steady_ms());
}

static void stop_listening_if_empty(struct fs *fs, struct waiting_readers *waiting)
{
	if (waiting->listening && waiting->count == 0) {
		listener_remove(fs, &waiting->listener);
		waiting->listening = false;
	}
}

static void stop_waiting(struct stream_reader *reader)
{
	struct waiting_readers *waiting = reader->fs->waiting_readers;
	if (!reader->is_waiting)
		return;
	TAILQ_REMOVE(&waiting->readers, reader, queue);
	waiting->count--;
	reader->is_waiting = false;
}

static void start_waiting(struct stream_reader *reader)
{
	struct fs *fs = reader->fs;
	struct waiting_readers *waiting = fs->waiting_readers;
	TAILQ_INSERT_TAIL(&waiting->readers, reader, queue);
	waiting->count++;
	reader->is_waiting = true;
	if (!waiting->listening)
		listener_add(fs, &waiting->listener);
	waiting->listening = true;

	/*
	 * Check after adding the listener, since a change may have come while the stream produced.
	 */
	if (can_produce(reader)) {
		task_schedule(fs, &waiting->task, 0);
	} else if (reader->stream->wake_ms != 0) {
		const int64_t delay_ms = reader->stream->wake_ms - clock_steady_ms();
		task_schedule(fs, &waiting->task, delay_ms > 0 ? delay_ms : 0);
	}
}

/* The link that points to `parked`; for NULL, the one at the end. */
static struct parked_read **link_to(struct stream_reader *reader, const struct parked_read *parked)
{
	struct parked_read **link = &reader->reads;
	while (*link != parked)
		link = &(*link)->next;
	return link;
}

static void answer(struct stream_reader *reader, struct parked_read *parked, enum error error,
		   struct bytes data)
{
	*link_to(reader, parked) = parked->next;
	if (error == OK)
		reader->position = parked->read.offset + data.size;
	reader->reply(parked->read.request, error, data);
	free(parked);
	reader->abandoned = reader->closed && reader->reads == NULL;
}

/*
 * Bytes are dropped only once there are at least as many to drop as to move, so the cost is linear.
 */
static void drop_before(struct stream_reader *reader, uint64_t offset)
{
	const uint64_t limit = offset < window_end(reader) ? offset : window_end(reader);
	if (limit <= reader->start + reader->behind)
		return;
	const size_t dropped = (size_t)(limit - reader->start) - reader->behind;
	const size_t kept = reader->window.size - dropped;
	if (dropped < kept)
		return;
	memmove(reader->window.data, reader->window.data + dropped, kept);
	reader->window.size = kept;
	reader->start += dropped;
}

static bool try_answer(struct stream_reader *reader, struct parked_read *parked)
{
	const struct read *read = &parked->read;
	struct bytes data = {0};
	if (read->offset < reader->start) {
		answer(reader, parked, fail(ERR_INVALID, "this stream cannot go back so far"),
		       data);
		return true;
	}
	drop_before(reader, read->offset);
	if (read->offset < window_end(reader))
		data = bytes_after(buffer_bytes(&reader->window), read->offset - reader->start);
	if (data.size > read->size)
		data.size = read->size;
	if (read->manner == READ_LINE && bytes_find(data, '\n') < data.size)
		data.size = bytes_find(data, '\n') + 1;

	const bool may_be_short = read->manner == READ_FULL ? reader->state == STREAM_END
							    : read->manner != READ_PAGES;
	if (data.size == read->size || (data.size > 0 && may_be_short))
		answer(reader, parked, OK, data);
	else if (reader->error != OK && reader->message != NULL)
		answer(reader, parked, fail(reader->error, "%s", reader->message), data);
	else if (reader->state == STREAM_END)
		answer(reader, parked, reader->error, data);
	else if (read->nonblocking && !can_produce(reader))
		answer(reader, parked, ERR_WOULD_BLOCK, data);
	else
		return false;
	return true;
}

static enum error produce_unlocked(struct fs *fs, struct stream *stream, struct buffer *piece,
				   enum stream_state *state)
{
	*state = STREAM_MORE;
	error_clear();
	TRY(cancel_check());
	fs_block_begin(fs);
	const enum error error = stream->produce(stream, piece, state);
	fs_block_end(fs);
	return error != OK ? error : buffer_status(piece);
}

static enum error check_wanted(struct cancel *cancel)
{
	const struct stream_reader *reader = CONTAINER_OF(cancel, struct stream_reader, cancel);
	return reader->abandoned ? ERR_INTERRUPTED : fs_check_ending(reader->fs);
}

static enum error produce_piece(struct stream_reader *reader, struct buffer *piece,
				enum stream_state *state)
{
	struct stream *stream = reader->stream;
	if (stream->follows) {
		const enum error error = fs_make_durable_briefly(reader->fs, reader->seen_revision);
		stream->wake_ms = error == ERR_WOULD_BLOCK ? clock_steady_ms() + STALL_RETRY_MS : 0;
		if (error != OK && error != ERR_WOULD_BLOCK)
			return error;
	}
	struct cancel *outer = cancel_set(&reader->cancel);
	const enum error error = produce_unlocked(reader->fs, stream, piece, state);
	(void)cancel_set(outer);
	return error;
}

static void produce(struct stream_reader *reader)
{
	struct buffer piece = {0};
	enum stream_state state = STREAM_WAIT;
	enum error error = OK;
	reader->seen_revision = mvcc_revision(reader->fs->mvcc);
	reader->seen_compaction = mvcc_compact_revision(reader->fs->mvcc);
	if (reader->seen_revision >= reader->stream->wake_revision)
		error = produce_piece(reader, &piece, &state);
	if (!piece.failed)
		buffer_append(&reader->window, buffer_bytes(&piece));
	buffer_free(&piece);
	if (error == OK)
		error = buffer_status(&reader->window);

	reader->state = error == OK ? state : STREAM_END;
	reader->error = error;
	if (error != OK)
		reader->message = strdup(error_message(error));
	if (reader->state == STREAM_WAIT && !reader->has_waited) {
		reader->has_waited = true;
		reader->fs->waiting_readers->watchers++;
	}
	/* It fails only when the mount or the descriptor is gone. */
	if (is_polled(reader) && is_readable(reader))
		(void)fuse_lowlevel_notify_poll(*reader->waiter);
}

static void destroy(struct stream_reader *reader)
{
	struct waiting_readers *waiting = reader->fs->waiting_readers;
	stop_waiting(reader);
	stop_listening_if_empty(reader->fs, waiting);
	if (reader->has_waited)
		waiting->watchers--;
	if (reader->stream != NULL)
		reader->stream->close(reader->stream);
	buffer_free(&reader->window);
	free(reader->message);
	free(reader);
}

/* Answers what it can. True if a read or a poll is left that lacks bytes. */
static bool answer_all(struct stream_reader *reader, bool polling)
{
	while (reader->reads != NULL)
		if (!try_answer(reader, reader->reads))
			return true;
	return !reader->closed && (polling || is_polled(reader)) && !is_readable(reader);
}

/* Has the stream produce up to `pieces` times. Returns whether a read would now be answered. */
static bool pump(struct stream_reader *reader, size_t pieces, bool polling)
{
	if (reader->busy)
		return is_readable(reader);
	reader->busy = true;
	stop_waiting(reader);
	bool lacking = answer_all(reader, polling);
	for (; lacking && pieces > 0 && can_produce(reader); pieces--) {
		produce(reader);
		lacking = answer_all(reader, polling);
	}
	reader->busy = false;

	const bool readable = is_readable(reader);
	if (lacking)
		start_waiting(reader);
	else if (reader->closed)
		destroy(reader);
	return readable;
}

/* Each reader gets one piece at a time, so that the other tasks are not kept waiting. */
static void wake_readers(struct fs *fs, struct task *task)
{
	struct waiting_readers *waiting = CONTAINER_OF(task, struct waiting_readers, task);
	for (size_t left = waiting->count; left > 0 && waiting->count > 0; left--) {
		/*
		 * pump takes a reader off this list before freeing it, which the analyser misses.
		 */
		// NOLINTNEXTLINE(clang-analyzer-unix.Malloc)
		pump(TAILQ_FIRST(&waiting->readers), 1, false);
	}
	stop_listening_if_empty(fs, waiting);
}

static void on_change(struct fs *fs, struct listener *listener)
{
	task_schedule(fs, &CONTAINER_OF(listener, struct waiting_readers, listener)->task, 0);
}

enum error waiting_readers_create(struct fs *fs)
{
	struct waiting_readers *waiting = malloc(sizeof *waiting);
	if (waiting == NULL)
		return ERR_NO_MEMORY;
	*waiting =
		(struct waiting_readers){.listener.changed = on_change, .task.run = wake_readers};
	TAILQ_INIT(&waiting->readers);
	fs->waiting_readers = waiting;
	return OK;
}

void waiting_readers_free(struct fs *fs)
{
	struct waiting_readers *waiting = fs->waiting_readers;
	if (waiting == NULL)
		return;
	if (waiting->listening)
		listener_remove(fs, &waiting->listener);
	task_cancel(fs, &waiting->task);
	free(waiting);
	fs->waiting_readers = NULL;
}

uint64_t watcher_count(const struct fs *fs)
{
	return fs->waiting_readers->watchers;
}

enum error reader_open(struct fs *fs, const struct reader_config *config,
		       struct stream_reader **reader)
{
	struct stream_reader *made = calloc(1, sizeof *made);
	if (made == NULL) {
		if (config->stream != NULL)
			config->stream->close(config->stream);
		if (config->head != NULL)
			buffer_free(config->head);
		return ERR_NO_MEMORY;
	}
	made->cancel.check = check_wanted;
	made->fs = fs;
	made->stream = config->stream;
	made->reply = config->reply;
	made->behind = config->behind;
	made->state = config->stream != NULL ? STREAM_MORE : STREAM_END;
	if (config->head != NULL) {
		made->window = *config->head;
		*config->head = (struct buffer){0};
	}
	*reader = made;
	return OK;
}

void reader_retire(struct stream_reader *reader)
{
	reader->closed = true;
	reader->waiter = NULL;
	reader->abandoned = reader->reads == NULL;
	if (!reader->busy && reader->abandoned)
		destroy(reader);
}

void reader_close(struct stream_reader *reader, enum error error)
{
	if (reader == NULL)
		return;
	while (reader->reads != NULL)
		answer(reader, reader->reads, error, BYTES(""));
	reader_retire(reader);
}

static void on_interrupt(fuse_req_t request, void *context)
{
	(void)request;
	struct parked_read *parked = context;
	answer(parked->reader, parked, ERR_INTERRUPTED, BYTES(""));
}

void reader_read(struct stream_reader *reader, const struct read *read)
{
	/* Otherwise the callback would run inside its registration, where a reply is not safe. */
	if (fuse_req_interrupted(read->request)) {
		reader->reply(read->request, ERR_INTERRUPTED, BYTES(""));
		return;
	}
	struct parked_read *parked = malloc(sizeof *parked);
	if (parked == NULL) {
		reader->reply(read->request, ERR_NO_MEMORY, BYTES(""));
		return;
	}
	*parked = (struct parked_read){.read = *read, .reader = reader};
	*link_to(reader, NULL) = parked;
	fuse_req_interrupt_func(read->request, on_interrupt, parked);
	pump(reader, SIZE_MAX, false);
}

bool reader_reaches(const struct stream_reader *reader, uint64_t offset)
{
	return offset >= reader->start;
}

uint64_t reader_position(const struct stream_reader *reader)
{
	return reader->position;
}

bool reader_poll(struct stream_reader *reader, struct fuse_pollhandle *const *waiter)
{
	reader->waiter = waiter;
	return pump(reader, SIZE_MAX, true);
}

enum error stream_measure(struct fs *fs, struct stream *stream, uint64_t *size)
{
	struct buffer piece = {0};
	enum stream_state state = STREAM_MORE;
	enum error error = OK;
	*size = 0;
	while (error == OK && state == STREAM_MORE) {
		buffer_clear(&piece);
		error = produce_unlocked(fs, stream, &piece, &state);
		*size += piece.size;
	}
	buffer_free(&piece);
	stream->close(stream);
	return error;
}
