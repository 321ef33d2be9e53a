/* The pages and trees of a bbolt file. It is read, not mapped, so shrinking it cannot fault. */
#include "mvcc/etcd/files/bbolt.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <openssl/evp.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "mvcc/etcd/files/bbolt_layout.h"
#include "store/base/buffer.h"
#include "store/base/clock.h"

#define PAGE_SIZE_MIN 512U
#define PAGE_SIZE_MAX 65536U
#define NODE_SIZE_MAX (UINT64_C(1) << 31)
#define DEPTH_MAX 64
#define DIGEST_BLOCK ((size_t)256 * 1024)

struct bolt {
	int fd;
	uint64_t size;
	int64_t modified_ms;
	struct meta meta;
	uint64_t pages_read;
};

/* One pass over one tree. */
struct walk {
	struct bolt *bolt;
	bool of_buckets;
	bolt_visitor *visit;
	void *context;
	struct buffer last_key;
	uint8_t *seen; /* a bit for each page */
};

static enum error read_exactly(int fd, uint64_t offset, void *out, size_t size)
{
	for (size_t done = 0; done < size;) {
		const ssize_t got =
			pread(fd, (uint8_t *)out + done, size - done, (off_t)(offset + done));
		if (got < 0 && errno != EINTR)
			return fail_errno("cannot read it");
		if (got == 0)
			return fail(ERR_CORRUPT, "it is truncated at byte %" PRIu64, offset + done);
		done += got > 0 ? (size_t)got : 0;
	}
	return OK;
}

static bool meta_is_sound(const struct meta *meta)
{
	return meta->magic == BOLT_MAGIC && meta->checksum == meta_checksum(meta) &&
	       meta->page_size >= PAGE_SIZE_MIN && meta->page_size <= PAGE_SIZE_MAX &&
	       (meta->page_size & (meta->page_size - 1)) == 0;
}

/* The second meta page is sought at every page size, since the first may be the torn one. */
static enum error choose_meta(struct bolt *bolt)
{
	bool has_magic = false;
	bool found = false;
	for (uint64_t at = 0; at <= PAGE_SIZE_MAX; at = at == 0 ? PAGE_SIZE_MIN : at * 2) {
		struct meta meta;
		if (at + sizeof(struct page_header) + sizeof meta > bolt->size)
			break;
		TRY(read_exactly(bolt->fd, at + sizeof(struct page_header), &meta, sizeof meta));
		has_magic |= meta.magic == BOLT_MAGIC;
		if (!meta_is_sound(&meta) || (at != 0 && at != meta.page_size))
			continue;
		if (!found || meta.transaction > bolt->meta.transaction)
			bolt->meta = meta;
		found = true;
		if (at != 0)
			break;
	}
	if (!has_magic)
		return fail(ERR_FORMAT, "it is not an etcd snapshot or a member's db file");
	if (!found)
		return fail(ERR_CORRUPT, "it is damaged: neither meta page is sound");
	if (bolt->meta.version != BOLT_VERSION)
		return fail(ERR_FORMAT, "it is in bbolt format %" PRIu32 ", and only %d is known",
			    bolt->meta.version, BOLT_VERSION);
	return OK;
}

static enum error attach(struct bolt *bolt, const char *path)
{
	struct stat status;
	bolt->fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
	if (bolt->fd < 0 || fstat(bolt->fd, &status) != 0)
		return fail_errno("cannot open it");
	if (!S_ISREG(status.st_mode))
		return fail(ERR_FORMAT, "it is not a regular file, so not an etcd snapshot");
	if (flock(bolt->fd, LOCK_SH | LOCK_NB) != 0 && errno == EWOULDBLOCK)
		return fail(ERR_BUSY, "a running etcd has it open; stop that member, or use "
				      "etcdctl snapshot save");
	bolt->size = (uint64_t)status.st_size;
	bolt->modified_ms = status.st_mtime > 0 ? timespec_ms(status.st_mtim) : 0;
	TRY(choose_meta(bolt));
	if (bolt->meta.page_count > bolt->size / bolt->meta.page_size)
		return fail(ERR_CORRUPT,
			    "it is truncated: %" PRIu64 " of %" PRIu64 " pages are there",
			    bolt->size / bolt->meta.page_size, bolt->meta.page_count);
	if (bolt->size % PAGE_SIZE_MIN != 0 && !bolt_has_digest(bolt))
		return fail(ERR_CORRUPT, "it is truncated or was added to: it ends in neither a "
					 "whole page nor a checksum");
	return OK;
}

enum error bolt_open(const char *path, struct bolt **bolt)
{
	struct bolt *opened = calloc(1, sizeof *opened);
	if (opened == NULL)
		return ERR_NO_MEMORY;
	const enum error error = attach(opened, path);
	if (error != OK) {
		bolt_close(opened);
		return error;
	}
	*bolt = opened;
	return OK;
}

void bolt_close(struct bolt *bolt)
{
	if (bolt->fd >= 0)
		(void)close(bolt->fd);
	free(bolt);
}

bool bolt_has_digest(const struct bolt *bolt)
{
	return bolt->size % PAGE_SIZE_MIN == BOLT_DIGEST_SIZE;
}

static enum error hash_blocks(int fd, uint64_t end, EVP_MD_CTX *sha, uint8_t *block,
			      uint8_t *digest)
{
	int hashed = EVP_DigestInit_ex(sha, EVP_sha256(), NULL);
	for (uint64_t at = 0; hashed == 1 && at < end; at += DIGEST_BLOCK) {
		const size_t size = end - at < DIGEST_BLOCK ? (size_t)(end - at) : DIGEST_BLOCK;
		TRY(read_exactly(fd, at, block, size));
		hashed = EVP_DigestUpdate(sha, block, size);
	}
	if (hashed != 1 || EVP_DigestFinal_ex(sha, digest, NULL) != 1)
		return fail(ERR_IO, "OpenSSL cannot compute its SHA-256");
	return OK;
}

enum error bolt_digest(int fd, uint64_t size, uint8_t digest[BOLT_DIGEST_SIZE])
{
	EVP_MD_CTX *sha = EVP_MD_CTX_new();
	uint8_t *block = malloc(DIGEST_BLOCK);
	const enum error error = sha != NULL && block != NULL
					 ? hash_blocks(fd, size, sha, block, digest)
					 : ERR_NO_MEMORY;
	free(block);
	EVP_MD_CTX_free(sha);
	return error;
}

enum error bolt_verify_digest(const struct bolt *bolt)
{
	const uint64_t end = bolt->size - BOLT_DIGEST_SIZE;
	uint8_t computed[BOLT_DIGEST_SIZE];
	uint8_t stored[BOLT_DIGEST_SIZE];
	TRY(bolt_digest(bolt->fd, end, computed));
	TRY(read_exactly(bolt->fd, end, stored, sizeof stored));
	if (memcmp(stored, computed, sizeof stored) != 0)
		return fail(ERR_CORRUPT, "it is damaged: its SHA-256 does not match its contents");
	return OK;
}

int64_t bolt_modified_ms(const struct bolt *bolt)
{
	return bolt->modified_ms;
}

uint64_t bolt_pages_read(const struct bolt *bolt)
{
	return bolt->pages_read;
}

uint64_t bolt_page_count(const struct bolt *bolt)
{
	return bolt->meta.page_count;
}

static enum error bad_page(uint64_t id, const char *cause)
{
	return fail(ERR_CORRUPT, "it is damaged: page %" PRIu64 " %s", id, cause);
}

/* Reads a page with the overflow pages that follow it. */
static enum error read_node(struct walk *walk, uint64_t id, struct buffer *node)
{
	struct bolt *bolt = walk->bolt;
	const size_t page_size = bolt->meta.page_size;
	struct page_header header;
	if (id < 2 || id >= bolt->meta.page_count)
		return bad_page(id, "is named, but lies outside the data");
	if (buffer_extend(node, page_size) == NULL)
		return ERR_NO_MEMORY;
	TRY(read_exactly(bolt->fd, id * page_size, node->data, page_size));
	memcpy(&header, node->data, sizeof header);
	const size_t overflow = (size_t)header.overflow * page_size;
	if (header.id != id)
		return bad_page(id, "carries another number");
	if (header.overflow >= bolt->meta.page_count - id || overflow > NODE_SIZE_MAX)
		return bad_page(id, "is longer than it can be");
	for (uint64_t page = id; page <= id + header.overflow; page++) {
		const uint8_t bit = (uint8_t)(1U << page % 8);
		if ((walk->seen[page / 8] & bit) != 0)
			return bad_page(page, "is reached twice, so its tree loops");
		walk->seen[page / 8] |= bit;
		bolt->pages_read++;
	}
	if (overflow > 0 && buffer_extend(node, overflow) == NULL)
		return ERR_NO_MEMORY;
	return read_exactly(bolt->fd, (id + 1) * page_size, node->data + page_size, overflow);
}

static enum error walk_leaf(struct walk *walk, uint64_t id, struct bytes node, size_t count)
{
	/* Contents may not overlap, or a small page could stand for a great deal of data. */
	uint64_t free_from = sizeof(struct page_header) + count * sizeof(union element);
	for (size_t i = 0; i < count; i++) {
		const size_t at = sizeof(struct page_header) + i * sizeof(union element);
		union element element;
		memcpy(&element, node.data + at, sizeof element);
		const uint64_t start = at + element.leaf.position;
		const uint64_t end = start + element.leaf.key_size + element.leaf.value_size;
		if (start < free_from || end > node.size)
			return bad_page(id, "has an entry out of place");
		free_from = end;
		const struct bytes key = bytes_of(node.data + start, element.leaf.key_size);
		if (bytes_compare(key, buffer_bytes(&walk->last_key)) <= 0)
			return bad_page(id, "has keys out of order");
		if (element.leaf.flags != (walk->of_buckets ? ELEMENT_BUCKET : 0))
			return bad_page(id, "has an entry of the wrong kind");
		TRY(buffer_set(&walk->last_key, key));
		TRY(walk->visit(walk->context, key,
				bytes_of(key.data + key.size, element.leaf.value_size)));
	}
	return OK;
}

static enum error walk_page(struct walk *walk, uint64_t id, int depth);

static enum error walk_node(struct walk *walk, uint64_t id, struct bytes node, int depth)
{
	struct page_header header;
	if (node.size < sizeof header)
		return bad_page(id, "is cut short");
	memcpy(&header, node.data, sizeof header);
	if (header.count > (node.size - sizeof header) / sizeof(union element))
		return bad_page(id, "counts more entries than it holds");
	if (header.count == 0 && depth > 0)
		return bad_page(id, "is empty");
	if (header.flags == PAGE_LEAF)
		return walk_leaf(walk, id, node, header.count);
	if (header.flags != PAGE_BRANCH || header.count == 0)
		return bad_page(id, "is neither a branch nor a leaf");
	for (size_t i = 0; i < header.count; i++) {
		union element element;
		memcpy(&element, node.data + sizeof header + i * sizeof element, sizeof element);
		TRY(walk_page(walk, element.branch.child, depth + 1));
	}
	return OK;
}

static enum error walk_page(struct walk *walk, uint64_t id, int depth)
{
	if (depth > DEPTH_MAX)
		return bad_page(id, "lies deeper than any tree reaches");
	struct buffer node = {0};
	enum error error = read_node(walk, id, &node);
	if (error == OK)
		error = walk_node(walk, id, buffer_bytes(&node), depth);
	buffer_free(&node);
	return error;
}

static enum error walk_bucket(struct walk walk, struct bytes bucket)
{
	struct bucket_header header;
	if (bucket.size < sizeof header)
		return fail(ERR_CORRUPT, "it is damaged: the header of a bucket is cut short");
	memcpy(&header, bucket.data, sizeof header);
	walk.seen = calloc(walk.bolt->meta.page_count / 8 + 1, 1);
	if (walk.seen == NULL)
		return ERR_NO_MEMORY;
	const enum error error =
		header.root != 0 ? walk_page(&walk, header.root, 0)
				 : walk_node(&walk, 0, bytes_after(bucket, sizeof header), 0);
	buffer_free(&walk.last_key);
	free(walk.seen);
	return error;
}

struct search {
	struct bytes name;
	struct walk inside;
	bool found;
};

static enum error enter_if_named(void *context, struct bytes name, struct bytes bucket)
{
	struct search *search = context;
	if (!bytes_equal(name, search->name))
		return OK;
	search->found = true;
	return walk_bucket(search->inside, bucket);
}

enum error bolt_walk(struct bolt *bolt, const char *bucket, bolt_visitor *visit, void *context)
{
	struct search search = {
		.name = bytes_of_string(bucket),
		.inside = {.bolt = bolt, .visit = visit, .context = context},
	};
	const struct walk top = {
		.bolt = bolt, .of_buckets = true, .visit = enter_if_named, .context = &search};
	TRY(walk_bucket(top, bytes_of(&bolt->meta.buckets, sizeof bolt->meta.buckets)));
	if (!search.found)
		return fail(ERR_FORMAT, "it is a bbolt file, but not etcd's: it has no bucket '%s'",
			    bucket);
	return OK;
}
