/* A frame is 8 bytes of length, a record, and padding to a multiple of 8. Zeros end a segment. */
#include "mvcc/etcd/files/wal.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "mvcc/crc32c.h"
#include "mvcc/etcd/schema/messages.h"
#include "store/base/numbers.h"

#define SECTOR_SIZE 512
#define LENGTH_SIZE 8
#define LENGTH_BITS 56
#define RECORD_SIZE_MAX (UINT64_C(1) << 30)
#define ZEROS_CHECKED 65536

struct walk {
	wal_visitor *visit;
	void *context;
	struct wal_end *end;
	uint32_t checksum;
	bool is_chained; /* `checksum` is known: older segments may have been purged */
	struct buffer frame;

	FILE *file; /* these are of the current segment */
	uint64_t size;
	bool is_last;
	bool has_ended;
};

static enum error read_bytes(struct walk *walk, size_t size)
{
	buffer_clear(&walk->frame);
	if (size == 0)
		return OK;
	if (buffer_extend(&walk->frame, size) == NULL)
		return ERR_NO_MEMORY;
	if (fread(walk->frame.data, 1, size, walk->file) == size)
		return OK;
	return ferror(walk->file) ? fail_errno("cannot read the log segment %s", walk->end->segment)
				  : fail(ERR_CORRUPT, "the log segment %s shrank while it was read",
					 walk->end->segment);
}

static bool is_zero(struct bytes bytes)
{
	return bytes.size == 0 ||
	       (bytes.data[0] == 0 && memcmp(bytes.data, bytes.data + 1, bytes.size - 1) == 0);
}

/* A segment starts as zeros and a disk writes whole sectors, so this is the sign of a tear. */
static bool has_unwritten_sector(const struct walk *walk)
{
	uint64_t at = walk->end->offset + LENGTH_SIZE;
	for (struct bytes rest = buffer_bytes(&walk->frame); rest.size > 0;) {
		const size_t size = smaller(SECTOR_SIZE - at % SECTOR_SIZE, rest.size);
		if (is_zero(bytes_of(rest.data, size)))
			return true;
		rest = bytes_after(rest, size);
		at += size;
	}
	return false;
}

static enum error end_badly(struct walk *walk, bool may_be_torn, const char *cause)
{
	walk->has_ended = true;
	walk->end->torn = may_be_torn && walk->is_last;
	if (walk->end->torn)
		return OK;
	return fail(ERR_CORRUPT,
		    "its write-ahead log is damaged: the record at byte %" PRIu64 " of %s %s",
		    walk->end->offset, walk->end->segment, cause);
}

static enum error take_record(struct walk *walk, const Member__Record *record)
{
	const struct bytes data = bytes_of_binary(record->data);
	if (record->type == MEMBER__RECORD__TYPE__CHECKSUM) {
		if (walk->is_chained && record->checksum != walk->checksum)
			return end_badly(walk, false, "does not continue the checksum before it");
		walk->checksum = record->checksum;
		walk->is_chained = true;
		return OK;
	}
	if (!walk->is_chained || record->checksum != crc32c_extend(walk->checksum, data))
		return end_badly(walk, has_unwritten_sector(walk), "fails its checksum");
	if (record->type < MEMBER__RECORD__TYPE__IDENTITY ||
	    record->type > MEMBER__RECORD__TYPE__SNAPSHOT)
		return end_badly(walk, has_unwritten_sector(walk), "is of no known type");
	walk->checksum = record->checksum;
	return walk->visit(walk->context, record->type, data);
}

/* Data after the zeros was written out of order, or else the zeros are damage. */
static enum error end_at_zeros(struct walk *walk, uint64_t left)
{
	walk->has_ended = true;
	TRY(read_bytes(walk, smaller(left, ZEROS_CHECKED)));
	return is_zero(buffer_bytes(&walk->frame)) ? OK : end_badly(walk, true, "has no length");
}

static enum error take_frame(struct walk *walk)
{
	uint64_t left = walk->size - walk->end->offset;
	uint64_t length;
	if (left < LENGTH_SIZE)
		return end_at_zeros(walk, left);
	TRY(read_bytes(walk, LENGTH_SIZE));
	memcpy(&length, walk->frame.data, LENGTH_SIZE);
	length = le64toh(length);
	left -= LENGTH_SIZE;
	if (length == 0)
		return end_at_zeros(walk, left);
	const uint64_t size = length & ((UINT64_C(1) << LENGTH_BITS) - 1);
	const uint64_t padding = length >> 63 != 0 ? length >> LENGTH_BITS & 7 : 0;
	/* The length lies within one sector, so no tear can make it wrong. */
	if (size == 0 || size > RECORD_SIZE_MAX || (size + padding) % LENGTH_SIZE != 0)
		return end_badly(walk, false, "has an impossible length");
	if (size + padding > left)
		return end_badly(walk, true, "is cut short");
	TRY(read_bytes(walk, size + padding));
	Member__Record *record = member__record__unpack(NULL, size, walk->frame.data);
	if (record == NULL)
		return end_badly(walk, has_unwritten_sector(walk), "does not decode");
	const enum error error = take_record(walk, record);
	member__record__free_unpacked(record, NULL);
	if (!walk->has_ended)
		walk->end->offset += LENGTH_SIZE + size + padding;
	return error;
}

static enum error walk_segment(struct walk *walk, const char *directory,
			       const struct numbered_file *segment)
{
	int fd;
	TRY(numbered_file_open(directory, segment, &fd, &walk->size));
	walk->file = fdopen(fd, "r");
	if (walk->file == NULL) {
		(void)close(fd);
		return ERR_NO_MEMORY;
	}
	memcpy(walk->end->segment, segment->name, sizeof segment->name);
	walk->end->offset = 0;
	enum error error = OK;
	for (walk->has_ended = false; error == OK && !walk->has_ended;)
		error = take_frame(walk);
	(void)fclose(walk->file);
	return error;
}

enum error wal_walk(const char *directory, wal_visitor *visit, void *context, struct wal_end *end)
{
	struct walk walk = {.visit = visit, .context = context, .end = end};
	struct buffer list = {0};
	enum error error = numbered_files_list(directory, ".wal", &list);
	const struct numbered_file *segments = (const void *)list.data;
	*end = (struct wal_end){.segments = list.size / sizeof *segments};
	for (size_t i = 0; error == OK && i < end->segments; i++) {
		walk.is_last = i + 1 == end->segments;
		if (i > 0 && segments[i].major != segments[i - 1].major + 1)
			error = fail(
				ERR_CORRUPT,
				"its write-ahead log is damaged: the segment after %s is missing",
				segments[i - 1].name);
		else
			error = walk_segment(&walk, directory, &segments[i]);
	}
	buffer_free(&walk.frame);
	buffer_free(&list);
	return error;
}
