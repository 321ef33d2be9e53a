/*
 * A reader of bbolt files that trusts nothing in them. A walk reads no page twice and holds
 * one page for each level of a tree, so time and memory are bounded by the size of the file.
 */
#pragma once

#include "store/base/bytes.h"
#include "store/base/error.h"

struct bolt;

/* ERR_FORMAT for a foreign file, ERR_CORRUPT for a truncated one, ERR_BUSY if a writer has it. */
enum error bolt_open(const char *path, struct bolt **bolt);
void bolt_close(struct bolt *bolt);

/* Whether the file ends in the SHA-256 that `etcdctl snapshot save` appends. */
bool bolt_has_digest(const struct bolt *bolt);

/* Reads the whole file. Any thread may call it, beside a walk. */
enum error bolt_verify_digest(const struct bolt *bolt);

#define BOLT_DIGEST_SIZE 32

/* The SHA-256 of the first `size` bytes of a file. */
enum error bolt_digest(int fd, uint64_t size, uint8_t digest[BOLT_DIGEST_SIZE]);

/* The file's mtime, in milliseconds since 1970. */
int64_t bolt_modified_ms(const struct bolt *bolt);

/* How many pages have been read, and how many there are at most. */
uint64_t bolt_pages_read(const struct bolt *bolt);
uint64_t bolt_page_count(const struct bolt *bolt);

/* The bytes last until it returns. An error ends the walk. */
typedef enum error bolt_visitor(void *context, struct bytes key, struct bytes value);

/* Visits a top-level bucket in order. ERR_FORMAT if there is none of that name. */
enum error bolt_walk(struct bolt *bolt, const char *bucket, bolt_visitor *visit, void *context);
