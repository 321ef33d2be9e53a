/* Leaves are written as they fill, and each bucket's branches once all its leaves are known. */
#include "mvcc/etcd/files/bbolt_writer.h"

#include "mvcc/etcd/files/bbolt.h"
#include "mvcc/etcd/files/bbolt_layout.h"
#include "store/base/byte_list.h"
#include "store/disk/file.h"

#define BOLT_PAGE_SIZE 4096
#define FREE_LIST_PAGE 2
#define FIXED_PAGES 3
#define CHILDREN_MAX                                                                               \
	((BOLT_PAGE_SIZE - sizeof(struct page_header)) /                                           \
	 (sizeof(union element) + BOLT_KEY_SIZE_MAX))

/* A row takes as much room in a leaf as in `rows`, whose two lengths stand for its element. */
_Static_assert(sizeof(union element) == 2 * sizeof(size_t), "a leaf's size is that of its rows");

struct child {
	uint64_t page;
	uint8_t key[BOLT_KEY_SIZE_MAX]; /* its first */
	uint32_t key_size;
};

static enum error write_at(int fd, uint64_t offset, struct bytes bytes)
{
	return file_write(fd, "the snapshot", offset, bytes);
}

/* Makes `writer->page` zeros, with room for `size` bytes after the header. */
static enum error begin_page(struct bolt_writer *writer, struct page_header header, size_t size)
{
	const size_t whole = round_up(sizeof header + size, BOLT_PAGE_SIZE);
	buffer_clear(&writer->page);
	if (buffer_extend(&writer->page, whole) == NULL)
		return ERR_NO_MEMORY;
	header.overflow = (uint32_t)(whole / BOLT_PAGE_SIZE - 1);
	memset(writer->page.data, 0, whole);
	memcpy(writer->page.data, &header, sizeof header);
	return OK;
}

static uint64_t next_page(const struct bolt_writer *writer)
{
	return FIXED_PAGES + writer->pages_written;
}

static enum error append_page(struct bolt_writer *writer)
{
	TRY(write_at(writer->fd, next_page(writer) * BOLT_PAGE_SIZE, buffer_bytes(&writer->page)));
	writer->pages_written += writer->page.size / BOLT_PAGE_SIZE;
	return OK;
}

static size_t element_at(size_t number)
{
	return sizeof(struct page_header) + number * sizeof(union element);
}

static size_t place(struct bolt_writer *writer, size_t at, struct bytes bytes)
{
	if (bytes.size > 0)
		memcpy(writer->page.data + at, bytes.data, bytes.size);
	return at + bytes.size;
}

/* Adds it to `writer->children`. */
static enum error write_leaf(struct bolt_writer *writer, struct bytes rows, size_t count,
			     uint32_t flags)
{
	struct child child = {.page = next_page(writer)};
	TRY(begin_page(writer, (struct page_header){child.page, PAGE_LEAF, (uint16_t)count, 0},
		       rows.size));
	size_t end = element_at(count);
	struct bytes key;
	struct bytes value;
	for (size_t i = 0; byte_list_next(&rows, &key) && byte_list_next(&rows, &value); i++) {
		const union element element = {.leaf = {flags, (uint32_t)(end - element_at(i)),
							(uint32_t)key.size, (uint32_t)value.size}};
		(void)place(writer, element_at(i), bytes_of(&element, sizeof element));
		end = place(writer, place(writer, end, key), value);
		if (i == 0) {
			memcpy(child.key, key.data, key.size);
			child.key_size = (uint32_t)key.size;
		}
	}
	buffer_append(&writer->children, bytes_of(&child, sizeof child));
	TRY(buffer_status(&writer->children));
	return append_page(writer);
}

static enum error flush_rows(struct bolt_writer *writer)
{
	TRY(write_leaf(writer, buffer_bytes(&writer->rows), writer->row_count, 0));
	buffer_clear(&writer->rows);
	writer->row_count = 0;
	return OK;
}

static enum error write_branch(struct bolt_writer *writer, const struct child *children,
			       size_t count)
{
	TRY(begin_page(writer,
		       (struct page_header){next_page(writer), PAGE_BRANCH, (uint16_t)count, 0},
		       0));
	size_t end = element_at(count);
	for (size_t i = 0; i < count; i++) {
		const union element element = {.branch = {(uint32_t)(end - element_at(i)),
							  children[i].key_size, children[i].page}};
		(void)place(writer, element_at(i), bytes_of(&element, sizeof element));
		end = place(writer, end, bytes_of(children[i].key, children[i].key_size));
	}
	return append_page(writer);
}

/* Children are shared out evenly, since bbolt panics when it meets a branch that has only one. */
static enum error write_tree(struct bolt_writer *writer, struct bucket_header *header)
{
	struct child *level = (void *)writer->children.data;
	for (size_t count = writer->children.size / sizeof *level; count > 1;) {
		const size_t branches = (count + CHILDREN_MAX - 1) / CHILDREN_MAX;
		for (size_t i = 0; i < branches; i++) {
			const size_t first = i * count / branches;
			struct child branch = level[first];
			branch.page = next_page(writer);
			TRY(write_branch(writer, level + first,
					 (i + 1) * count / branches - first));
			level[i] = branch;
		}
		count = branches;
	}
	*header = (struct bucket_header){.root = level[0].page};
	buffer_clear(&writer->children);
	return OK;
}

static enum error end_bucket(struct bolt_writer *writer)
{
	struct bucket_header header;
	if (writer->bucket.size == 0)
		return OK;
	TRY(flush_rows(writer));
	TRY(write_tree(writer, &header));
	byte_list_add(&writer->buckets, buffer_bytes(&writer->bucket));
	byte_list_add(&writer->buckets, bytes_of(&header, sizeof header));
	writer->bucket_count++;
	return buffer_status(&writer->buckets);
}

enum error bolt_write(struct bolt_writer *writer, struct bytes bucket, struct bytes key,
		      struct bytes value)
{
	const int order = bytes_compare(bucket, buffer_bytes(&writer->bucket));
	if (bucket.size == 0 || order < 0 || larger(bucket.size, key.size) > BOLT_KEY_SIZE_MAX ||
	    value.size > INT32_MAX)
		return fail(ERR_INVALID, "a row does not fit into a bbolt file");
	if (order > 0) {
		TRY(end_bucket(writer));
		TRY(buffer_set(&writer->bucket, bucket));
	}
	if (key.size == 0)
		return OK;
	/* As in bbolt, a leaf takes two rows however large they are. */
	if (writer->row_count >= 2 &&
	    element_at(1) + writer->rows.size + key.size + value.size > BOLT_PAGE_SIZE)
		TRY(flush_rows(writer));
	byte_list_add(&writer->rows, key);
	byte_list_add(&writer->rows, value);
	writer->row_count++;
	return buffer_status(&writer->rows);
}

static enum error write_fixed_pages(struct bolt_writer *writer, struct bucket_header buckets)
{
	for (uint64_t id = 0; id < FIXED_PAGES; id++) {
		struct meta meta = {.magic = BOLT_MAGIC,
				    .version = BOLT_VERSION,
				    .page_size = BOLT_PAGE_SIZE,
				    .buckets = buckets,
				    .free_list = FREE_LIST_PAGE,
				    .page_count = next_page(writer),
				    .transaction = id};
		meta.checksum = meta_checksum(&meta);
		const bool is_meta = id != FREE_LIST_PAGE;
		TRY(begin_page(writer,
			       (struct page_header){.id = id,
						    .flags = is_meta ? PAGE_META : PAGE_FREE_LIST},
			       0));
		if (is_meta)
			(void)place(writer, element_at(0), bytes_of(&meta, sizeof meta));
		TRY(write_at(writer->fd, id * BOLT_PAGE_SIZE, buffer_bytes(&writer->page)));
	}
	return OK;
}

enum error bolt_writer_finish(struct bolt_writer *writer)
{
	struct bucket_header buckets;
	uint8_t digest[BOLT_DIGEST_SIZE];
	TRY(end_bucket(writer));
	TRY(write_leaf(writer, buffer_bytes(&writer->buckets), writer->bucket_count,
		       ELEMENT_BUCKET));
	TRY(write_tree(writer, &buckets));
	TRY(write_fixed_pages(writer, buckets));
	const uint64_t size = next_page(writer) * BOLT_PAGE_SIZE;
	TRY(bolt_digest(writer->fd, size, digest));
	return write_at(writer->fd, size, bytes_of(digest, sizeof digest));
}

void bolt_writer_free(struct bolt_writer *writer)
{
	buffer_free(&writer->buckets);
	buffer_free(&writer->bucket);
	buffer_free(&writer->rows);
	buffer_free(&writer->children);
	buffer_free(&writer->page);
}
