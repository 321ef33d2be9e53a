/* The daemon's end of the channel that commands use. */
#include "fs/commands/channel_server.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "fs/commands/channel.h"
#include "fs/commands/verb.h"
#include "fs/runtime/pending_request.h"
#include "fs/runtime/scheduler.h"
#include "fs/text/notice.h"
#include "fs/virtual/stream_reader.h"
#include "store/base/cancel.h"

#define PROGRESS_INTERVAL_MS 200

struct channel {
	struct cancel cancel; /* a verb outlives its ioctl, and ends when the client has gone */
	struct fs *fs;
	struct buffer received;
	struct stream_reader *reply;
	enum error error; /* of the latest call */
	char *message;	  /* its error message, or its notices */

	bool running; /* a verb is running; its thread frees the channel if that is closed */
	atomic_bool closed;
	fuse_req_t waiter; /* the ioctl that waits for the verb to end */
	struct task ticker;
	_Atomic uint64_t done;
	_Atomic uint64_t total;
};

static void send_frame(fuse_req_t request, struct frame_head head, struct bytes data)
{
	head.size = data.size < FRAME_DATA_MAX ? data.size : FRAME_DATA_MAX;
	const struct iovec parts[] = {{&head, sizeof head}, {(void *)data.data, head.size}};
	fuse_reply_ioctl_iov(request, 0, parts, 2);
}

static void send_result(fuse_req_t request, enum error error, struct bytes data)
{
	if (error != OK)
		data = bytes_of_string(error_message(error));
	send_frame(request, (struct frame_head){.error = error}, data);
}

static void answer_waiter(struct channel *channel)
{
	fuse_req_t request = channel->waiter;
	if (request == NULL)
		return;
	channel->waiter = NULL;
	task_cancel(channel->fs, &channel->ticker);
	struct frame_head head = {.done = channel->done, .total = channel->total};
	if (channel->running)
		head.flags = FRAME_RUNNING;
	else
		head.error = channel->error;
	send_frame(request, head,
		   bytes_of_string(channel->message != NULL ? channel->message : ""));
}

static void on_tick(struct fs *fs, struct task *task)
{
	(void)fs;
	answer_waiter(CONTAINER_OF(task, struct channel, ticker));
}

static void on_interrupt(fuse_req_t request, void *channel)
{
	(void)request;
	answer_waiter(channel);
}

/* A tick or a signal ends the ioctl, but not the verb. A client that lives on asks again. */
static void await_verb(struct channel *channel, fuse_req_t request)
{
	answer_waiter(channel);
	channel->waiter = request;
	/* Otherwise the callback would run inside its registration, where a reply is not safe. */
	if (!channel->running || fuse_req_interrupted(request)) {
		answer_waiter(channel);
		return;
	}
	fuse_req_interrupt_func(request, on_interrupt, channel);
	task_schedule(channel->fs, &channel->ticker, PROGRESS_INTERVAL_MS);
}

static enum error check_wanted(struct cancel *cancel)
{
	const struct channel *channel = CONTAINER_OF(cancel, struct channel, cancel);
	return channel->closed ? fail(ERR_INTERRUPTED, "the command was interrupted")
			       : fs_check_ending(channel->fs);
}

static void record_progress(void *context, uint64_t done, uint64_t total)
{
	struct channel *channel = context;
	channel->done = done;
	channel->total = total;
}

/* Splits a call in place. Each part moves back by one byte, so that a NUL fits after it. */
static enum error split_parts(struct buffer *received, struct buffer *parts)
{
	TRY(buffer_status(received));
	for (size_t at = 0; at < received->size;) {
		const size_t left = received->size - at;
		if (left < 8 || be64_load(received->data + at) > left - 8)
			return fail(ERR_INVALID, "the call is cut short");
		const struct bytes part = {received->data + at + 7, be64_load(received->data + at)};
		memmove(received->data + at + 7, received->data + at + 8, part.size);
		received->data[at + 7 + part.size] = '\0';
		buffer_append(parts, bytes_of(&part, sizeof part));
		at += 8 + part.size;
	}
	TRY(buffer_status(parts));
	return parts->size >= 2 * sizeof(struct bytes) ? OK
						       : fail(ERR_INVALID, "the call has no verb");
}

static enum error run_call(struct channel *channel, struct caller caller)
{
	const struct progress progress = {.report = record_progress, .context = channel};
	struct call call = {.fs = channel->fs, .caller = caller, .progress = &progress};
	struct buffer list = {0};
	enum error error = split_parts(&channel->received, &list);
	if (error == OK) {
		const struct bytes *parts = (const struct bytes *)(void *)list.data;
		call.arguments = parts + 1;
		call.argument_count = list.size / sizeof *parts - 2;
		call.payload = parts[call.argument_count + 1];
		struct cancel *outer = cancel_set(&channel->cancel);
		notice_clear();
		error = verb_run(parts[0], false, &call);
		(void)cancel_set(outer);
	}
	buffer_free(&list);
	buffer_free(&channel->received);
	if (error == OK) {
		if (notice_lines().size > 0)
			channel->message =
				strndup((const char *)notice_lines().data, notice_lines().size);
		const struct reader_config config = {
			.stream = call.stream, .head = &call.reply, .reply = send_result};
		return reader_open(channel->fs, &config, &channel->reply);
	}
	channel->message = strdup(error_message(error));
	if (call.stream != NULL)
		call.stream->close(call.stream);
	buffer_free(&call.reply);
	return error;
}

static void forget_call(struct channel *channel)
{
	struct stream_reader *reply = channel->reply;
	channel->reply = NULL;
	buffer_free(&channel->received);
	free(channel->message);
	channel->message = NULL;
	channel->done = 0;
	channel->total = 0;
	if (reply != NULL)
		reader_close(reply, fail(ERR_IO, "the mount has ended"));
}

static void receive(struct channel *channel, fuse_req_t request, struct bytes input)
{
	struct frame_head head;
	memcpy(&head, input.data, sizeof head);
	if (head.size > FRAME_DATA_MAX || channel->running) {
		fuse_reply_err(request, channel->running ? EBUSY : EINVAL);
		return;
	}
	if ((head.flags & FRAME_FIRST) != 0 || channel->received.size == 0)
		forget_call(channel);
	buffer_append(&channel->received, bytes_of(input.data + sizeof head, head.size));
	if ((head.flags & FRAME_LAST) == 0) {
		send_result(request, buffer_status(&channel->received), BYTES(""));
		return;
	}

	const struct fuse_ctx *context = fuse_req_ctx(request);
	const struct caller caller = {context->uid, context->gid, context->pid, NULL};
	channel->running = true;
	await_verb(channel, request);
	channel->error = run_call(channel, caller);
	channel->running = false;
	answer_waiter(channel);
	if (channel->closed)
		channel_close(channel);
}

static void read_reply_part(struct channel *channel, fuse_req_t request)
{
	if (channel->reply == NULL) {
		send_result(request, fail(ERR_INVALID, "no call has a reply to read"), BYTES(""));
		return;
	}
	const struct read read = {
		.request = request,
		.offset = reader_position(channel->reply),
		.size = FRAME_DATA_MAX,
		.manner = READ_SOME,
	};
	reader_read(channel->reply, &read);
}

void channel_ioctl(struct fs *fs, struct channel **channel, fuse_req_t request, unsigned command,
		   struct bytes input, size_t output_size)
{
	const bool known = command == CHANNEL_AWAIT || command == CHANNEL_READ ||
			   (command == CHANNEL_SEND && input.size == sizeof(struct frame));
	if (!known || output_size != sizeof(struct frame)) {
		fuse_reply_err(request, ENOTTY);
		return;
	}
	error_clear();
	if (!fs_is_owner_or_root(fs, fuse_req_ctx(request)->uid)) {
		send_result(request,
			    fail(ERR_DENIED, "only root and the mount's owner (uid %u) may do that",
				 fs->uid),
			    BYTES(""));
		return;
	}
	if (*channel == NULL) {
		*channel = calloc(1, sizeof **channel);
		if (*channel == NULL) {
			send_result(request, ERR_NO_MEMORY, BYTES(""));
			return;
		}
		(*channel)->cancel.check = check_wanted;
		(*channel)->fs = fs;
		(*channel)->ticker.run = on_tick;
	}
	if (command == CHANNEL_SEND)
		receive(*channel, request, input);
	else if (command == CHANNEL_AWAIT)
		await_verb(*channel, request);
	else
		read_reply_part(*channel, request);
}

void channel_close(struct channel *channel)
{
	if (channel == NULL)
		return;
	channel->closed = true;
	if (channel->running)
		return;
	forget_call(channel);
	free(channel);
}
