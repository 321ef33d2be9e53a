/* If no key is newer than `base`, and there are as many as there were, they are the same keys. */
#include "mvcc/etcd/replica/state_check.h"

#include "mvcc/etcd/client/paged_range.h"
#include "mvcc/etcd/replica/ingest.h"

/* To filter a range by revision, etcd loads all of it, with the values and whatever the limit. */
#define SLICE_SIZE ((uint64_t)8 << 20)
#define KEY_COST 256

struct slice {
	uint64_t size;
	struct buffer end; /* empty if it reaches the end of the range */
};

static bool grow_slice(void *context, const struct record *record)
{
	struct slice *slice = context;
	if (slice->size >= SLICE_SIZE) {
		buffer_append(&slice->end, record->key);
		return false;
	}
	slice->size += KEY_COST + record->key.size + record->value.size;
	return true;
}

/* Leaves in `slice` where the next one starts. ERR_CONFLICT if a key in this one is newer. */
static enum error check_slice(const struct state_check *check, struct key_range rest,
			      int64_t revision, struct slice *slice)
{
	slice->size = 0;
	buffer_clear(&slice->end);
	TRY(view_range(check->live, rest, 0, grow_slice, slice, NULL));
	TRY(buffer_status(&slice->end));
	if (slice->end.size > 0)
		rest.end = buffer_bytes(&slice->end);
	Etcd__RangeRequest request = range_request_of(rest);
	request.revision = revision;
	request.min_mod_revision = check->base + 1;
	request.keys_only = true;
	request.limit = 1;
	Etcd__RangeResponse *reply = NULL;
	TRY(rpc_range(check->client, &request, check->timeout_ms, &reply));
	const bool has_newer = reply->n_kvs > 0;
	rpc_free(reply);
	return has_newer ? ERR_CONFLICT : OK;
}

static enum error check_slices(const struct state_check *check, int64_t revision)
{
	struct slice slices[2] = {0};
	struct key_range rest = check->origin->range;
	enum error error = OK;
	for (size_t i = 0; error == OK && rest.key.size > 0; i = 1 - i) {
		error = check_slice(check, rest, revision, &slices[i]);
		rest.key = buffer_bytes(&slices[i].end);
	}
	buffer_free(&slices[0].end);
	buffer_free(&slices[1].end);
	return error;
}

/* The cluster counts both times, since the replica leaves some keys out. */
static enum error check_counts(const struct state_check *check, int64_t *revision)
{
	Etcd__RangeRequest ranges[2];
	Etcd__Request requests[2];
	Etcd__Request *list[2];
	for (size_t i = 0; i < COUNT_OF(list); i++) {
		ranges[i] = range_request_of(check->origin->range);
		ranges[i].count_only = true;
		etcd__request__init(&requests[i]);
		requests[i].range = &ranges[i];
		list[i] = &requests[i];
	}
	ranges[0].revision = check->base;
	Etcd__TxnResponse *reply = NULL;
	TRY(rpc_read_ranges(check->client, list, COUNT_OF(list), check->timeout_ms, &reply));
	const bool same = reply->responses[0]->range->count == reply->responses[1]->range->count;
	*revision = reply->header->revision;
	rpc_free(reply);
	return same ? OK : ERR_CONFLICT;
}

struct census {
	int64_t base;
	uint64_t keys;
};

static enum error count_page(void *context, struct key_range covered,
			     const Etcd__RangeResponse *page)
{
	(void)covered;
	struct census *census = context;
	for (size_t i = 0; i < page->n_kvs; i++) {
		if (page->kvs[i]->mod_revision > census->base)
			return ERR_CONFLICT;
		census->keys += ingest_takes_key(bytes_of_binary(page->kvs[i]->key));
	}
	return OK;
}

/* For when the cluster has compacted `base`. */
static enum error check_each_key(const struct state_check *check, int64_t *revision)
{
	struct mvcc_status status;
	mvcc_status(check->origin->mvcc, &status);
	Etcd__RangeRequest request = range_request_of(check->origin->range);
	request.keys_only = true;
	TRY(origin_probe(check->origin, check->client, check->timeout_ms, &request.revision));
	*revision = request.revision;
	struct census census = {.base = check->base};
	TRY(pages_read(check->client, request, count_page, &census));
	return census.keys == status.keys ? OK : ERR_CONFLICT;
}

enum error state_check_run(const struct state_check *check, int64_t *revision)
{
	enum error error = check_counts(check, revision);
	if (error == OK && *revision > check->base)
		error = check_slices(check, *revision);
	if (error == ERR_COMPACTED)
		error = check_each_key(check, revision);
	if (error != OK)
		*revision = 0;
	return error == ERR_CONFLICT ? OK : error;
}
