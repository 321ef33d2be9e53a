/* Encoding, decoding and checking the header, eras, labels and rows of a stream. */
#include "mvcc/copy/messages.h"

#include <limits.h>
#include <sys/stat.h>

#define TIME_MS_MAX (INT64_C(1) << 56) /* sums of a few such times do not overflow */
#define NANOSECONDS 1000000000
#define XATTRS_MAX 131072

static bool lies_within(int64_t number, int64_t lowest, int64_t highest)
{
	return lowest <= number && number <= highest;
}

static bool is_place(struct revision at, int64_t latest)
{
	return lies_within(at.main, 0, latest) && lies_within(at.sub, 0, SUB_REVISION_MAX);
}

void header_write(struct frame_writer *writer, const struct stream_header *header)
{
	const int64_t numbers[] = {(int64_t)header->source,
				   header->since,
				   header->until,
				   header->compacted,
				   header->time_ms,
				   header->known_since_ms,
				   header->kept,
				   header->witness.main,
				   header->witness.sub,
				   (int64_t)header->witness_digest};
	frame_write(writer, FRAME_HEADER, numbers, COUNT_OF(numbers), BYTES(""));
}

bool header_decode(struct bytes payload, struct stream_header *header)
{
	int64_t numbers[10];
	if (!frame_take_numbers(&payload, numbers, COUNT_OF(numbers)) || payload.size > 0 ||
	    !lies_within(numbers[6], KEPT_NONE, KEPT_ALL))
		return false;
	*header = (struct stream_header){.source = (uint64_t)numbers[0],
					 .since = numbers[1],
					 .until = numbers[2],
					 .compacted = numbers[3],
					 .time_ms = numbers[4],
					 .known_since_ms = numbers[5],
					 .kept = (enum kept_scope)numbers[6],
					 .witness = {numbers[7], numbers[8]},
					 .witness_digest = (uint64_t)numbers[9]};
	return lies_within(header->until, 1, REVISION_MAX) &&
	       lies_within(header->since, 1, header->until) &&
	       lies_within(header->compacted, 0, header->until) &&
	       lies_within(header->time_ms, 0, TIME_MS_MAX) &&
	       lies_within(header->known_since_ms, -TIME_MS_MAX, TIME_MS_MAX) &&
	       is_place(header->witness, header->since);
}

void era_write(struct frame_writer *writer, const struct era *era)
{
	const int64_t numbers[] = {era->base, era->since_ms, era->until_ms, era->boot,
				   era->offset_ms};
	frame_write(writer, FRAME_ERA, numbers, COUNT_OF(numbers), BYTES(""));
}

bool era_decode(struct bytes payload, struct era *era)
{
	int64_t numbers[5];
	if (!frame_take_numbers(&payload, numbers, COUNT_OF(numbers)) || payload.size > 0)
		return false;
	*era = (struct era){0, numbers[0], numbers[1], numbers[2], numbers[3], numbers[4]};
	return lies_within(era->base, 0, REVISION_MAX) &&
	       lies_within(era->since_ms, -TIME_MS_MAX, TIME_MS_MAX) &&
	       lies_within(era->until_ms, -TIME_MS_MAX, TIME_MS_MAX) &&
	       lies_within(era->offset_ms, -TIME_MS_MAX, TIME_MS_MAX);
}

void label_write(struct frame_writer *writer, const struct action_label *label,
		 struct action_extent extent)
{
	const int64_t numbers[] = {extent.first,
				   extent.last,
				   extent.revisions,
				   label->kind,
				   label->uid,
				   label->login_uid,
				   label->undid.first,
				   label->undid.last,
				   label->undid.is_action,
				   label->undid.is_partial,
				   (int64_t)label->entries,
				   (int64_t)label->program.size,
				   (int64_t)label->host.size};
	frame_begin(writer, FRAME_LABEL);
	frame_put_numbers(writer, numbers, COUNT_OF(numbers));
	buffer_append(writer->out, label->program);
	buffer_append(writer->out, label->host);
	buffer_append(writer->out, label->message);
	frame_end(writer);
}

bool label_decode(struct bytes payload, struct action_label *label, struct action_extent *extent)
{
	int64_t numbers[13];
	if (!frame_take_numbers(&payload, numbers, COUNT_OF(numbers)) ||
	    !lies_within(numbers[3], ACTION_PROGRAM, ACTION_ADOPT) ||
	    !lies_within(numbers[11], 0, ACTION_PROGRAM_MAX) ||
	    !lies_within(numbers[12], 0, ACTION_HOST_MAX) ||
	    (size_t)(numbers[11] + numbers[12]) > payload.size)
		return false;
	*extent = (struct action_extent){numbers[0], numbers[1], numbers[2]};
	*label = (struct action_label){
		.kind = (enum action_kind)numbers[3],
		.uid = (uint32_t)numbers[4],
		.login_uid = (uint32_t)numbers[5],
		.undid = {numbers[6], numbers[7], numbers[8] != 0, numbers[9] != 0},
		.entries = (uint64_t)numbers[10],
		.program = bytes_of(payload.data, (size_t)numbers[11]),
		.host = bytes_of(payload.data + numbers[11], (size_t)numbers[12]),
		.message = bytes_after(payload, (size_t)(numbers[11] + numbers[12]))};
	return lies_within(extent->first, 2, REVISION_MAX) &&
	       lies_within(extent->last, extent->first, REVISION_MAX) &&
	       lies_within(extent->revisions, 1, extent->last - extent->first + 1) &&
	       lies_within(label->undid.first, 0, REVISION_MAX) &&
	       lies_within(label->undid.last, 0, REVISION_MAX) &&
	       label->message.size <= ACTION_MESSAGE_MAX;
}

void row_write(struct frame_writer *writer, const struct record *record, struct revision base)
{
	const int64_t numbers[] = {record->at.main, record->at.sub, record->tombstone, base.main,
				   base.sub};
	frame_begin(writer, FRAME_ROW);
	frame_put_numbers(writer, numbers, COUNT_OF(numbers));
	record_encode(record, writer->out);
	frame_end(writer);
}

static bool attrs_can_be(const struct file_attrs *attrs)
{
	const uint32_t mode = attrs->mode;
	const struct timespec times[] = {attrs->atime, attrs->mtime, attrs->ctime};
	for (size_t i = 0; i < COUNT_OF(times); i++)
		if (!lies_within(times[i].tv_nsec, 0, NANOSECONDS - 1))
			return false;
	const bool has_type = S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode) || S_ISFIFO(mode) ||
			      S_ISSOCK(mode) || S_ISCHR(mode) || S_ISBLK(mode);
	return mode == 0 || (has_type && mode <= (S_IFMT | ALLPERMS) &&
			     S_ISLNK(mode) == (attrs->target.size > 0) &&
			     attrs->target.size < PATH_MAX && attrs->xattrs.size <= XATTRS_MAX);
}

static bool record_can_be(const struct record *record)
{
	if (record->key.size == 0 || record->key.size > KEY_SIZE_MAX ||
	    !lies_within(record->time_ms, 0, TIME_MS_MAX))
		return false;
	return record->tombstone ||
	       (lies_within(record->create_revision, 0, record->at.main) &&
		lies_within(record->version, 1, REVISION_MAX) &&
		lies_within(record->linked_since, 0, record->at.main) &&
		record->value.size <=
			(record->value.blob != 0 ? VALUE_SIZE_MAX : VALUE_INLINE_MAX) &&
		(!S_ISDIR(record->attrs.mode) || bytes_ends_with(record->key, '/')) &&
		attrs_can_be(&record->attrs));
}

enum error row_decode(struct bytes payload, struct row *row, struct revision *base)
{
	int64_t numbers[5];
	if (!frame_take_numbers(&payload, numbers, COUNT_OF(numbers)))
		return ERR_CORRUPT;
	const struct revision at = {numbers[0], numbers[1]};
	*base = (struct revision){numbers[3], numbers[4]};
	if (!is_place(at, REVISION_MAX) || !is_place(*base, at.main) ||
	    revision_compare(*base, at) >= 0)
		return ERR_CORRUPT;
	const struct row_key key = row_key_of(at, numbers[2] != 0);
	TRY(record_decode(row_key_bytes(&key), payload, row));
	return record_can_be(&row->record) ? OK : ERR_CORRUPT;
}

enum error record_digest(const struct record *record, uint64_t *digest)
{
	struct buffer encoded = {0};
	struct record plain = *record;
	plain.value = value_to_follow(record->value.size);
	record_encode(&plain, &encoded);
	const enum error error = buffer_status(&encoded);
	*digest = hash_bytes(buffer_bytes(&encoded), 0);
	buffer_free(&encoded);
	return error;
}
