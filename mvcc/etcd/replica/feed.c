/* Opening the watch, and cutting what it sends at the ends of revisions. */
#include "mvcc/etcd/replica/feed.h"

#include <sys/random.h>

#define LARGE_MESSAGE_SIZE ((size_t)16 << 20)
#define END_PADDING 64

/*
 * A proxy merges watches of the same range, and one that is catching up then loses revisions. So
 * the range gets an end of its own, above every key that lacks a run of END_PADDING bytes of 0xff.
 */
static enum error make_unique_end(const struct origin *origin, struct buffer *end)
{
	const size_t random_size = sizeof(uint64_t);
	buffer_append(end, buffer_bytes(&origin->prefix));
	uint8_t *tail = buffer_extend(end, END_PADDING + random_size);
	if (tail == NULL)
		return ERR_NO_MEMORY;
	memset(tail, 0xff, END_PADDING);
	return getrandom(tail + END_PADDING, random_size, 0) == (ssize_t)random_size
		       ? OK
		       : fail_errno("cannot draw a random number");
}

enum error feed_open(struct feed *feed, struct ingest *ingest, int64_t revision)
{
	const struct origin *origin = ingest->origin;
	struct buffer end = {0};
	enum error error = atomic_load(&origin->behind_proxy) ? make_unique_end(origin, &end)
							      : buffer_set(&end, origin->range.end);
	Etcd__WatchRequest__Create create = ETCD__WATCH_REQUEST__CREATE__INIT;
	create.key = binary_of_bytes(origin->range.key);
	create.range_end = binary_of_bytes(buffer_bytes(&end));
	create.start_revision = revision;
	create.fragment = feed->wants_fragments;
	Etcd__WatchRequest request = ETCD__WATCH_REQUEST__INIT;
	request.create = &create;
	const struct rpc_call call = {
		.method = METHOD_WATCH,
		.request = &request.base,
		.reply_type = &etcd__watch_response__descriptor,
	};
	if (error == OK)
		error = rpc_stream_open(ingest->client, &call);
	buffer_free(&end);
	return error;
}

static enum error keep_events(struct feed *feed, Etcd__WatchResponse *response)
{
	TRY(reply_list_add(&feed->responses, response));
	for (size_t i = 0; i < response->n_events; i++)
		if (response->events[i]->kv == NULL)
			return fail(ERR_IO, "etcd sent an event without a key");
	buffer_append(&feed->events, bytes_of((const void *)response->events,
					      response->n_events * sizeof(Etcd__Event *)));
	return buffer_status(&feed->events);
}

enum error feed_take(struct feed *feed, struct ingest *ingest, Etcd__WatchResponse *response)
{
	/* When a proxy confirms a watch, it may name a revision that has yet to be made. */
	if (response->header != NULL && !response->created)
		feed->revision = response->header->revision;
	if (response->header != NULL)
		feed->in_fragment = response->fragment;
	feed->unfinished_size = rpc_stream_unfinished(ingest->client);
	TRY(keep_events(feed, response));

	Etcd__Event **events = (Etcd__Event **)(void *)feed->events.data;
	const size_t count = feed->events.size / sizeof(Etcd__Event *);
	size_t whole = count;
	while ((feed->in_fragment || feed->unfinished_size > 0) && whole > 0 &&
	       events[whole - 1]->kv->mod_revision == events[count - 1]->kv->mod_revision)
		whole--;
	if (whole == 0 && count > 0)
		return OK;
	TRY(ingest_events(ingest, events, whole));
	feed->events.size = (count - whole) * sizeof(Etcd__Event *);
	if (whole < count)
		memmove((void *)events, (const void *)(events + whole), feed->events.size);
	reply_list_trim(&feed->responses, whole < count);
	return OK;
}

void feed_close(struct feed *feed, struct ingest *ingest, enum error reason)
{
	rpc_stream_close(ingest->client);
	reply_list_trim(&feed->responses, 0);
	buffer_free(&feed->responses);
	buffer_free(&feed->events);
	/* Fragments are not the rule, as etcd takes seconds to cut one of many small events. */
	*feed = (struct feed){.wants_fragments = feed->wants_fragments ||
						 reason == ERR_FILE_TOO_BIG ||
						 feed->unfinished_size > LARGE_MESSAGE_SIZE};
}
