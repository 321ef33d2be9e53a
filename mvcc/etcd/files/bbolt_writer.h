/*
 * Writes a new bbolt file from rows that come in order, as `etcdctl snapshot save` would
 * leave it.
 */
#pragma once

#include "store/base/buffer.h"

#define BOLT_KEY_SIZE_MAX 24 /* for the names of buckets too */

/* Set `fd` to an empty file that is open for reading and writing, and zero the rest. */
struct bolt_writer {
	int fd;

	/* Private to bbolt_writer.c. */
	uint64_t pages_written; /* after the fixed ones */
	struct buffer buckets;	/* a byte list of the names and headers of those that have ended */
	size_t bucket_count;
	struct buffer bucket; /* the name of the current one */
	struct buffer rows;   /* a byte list of the keys and values of the next leaf */
	size_t row_count;
	struct buffer children; /* the pages of one level of the bucket's tree */
	struct buffer page;
};

/* Buckets rise by name, and keys within a bucket. An empty key only makes the bucket. */
enum error bolt_write(struct bolt_writer *writer, struct bytes bucket, struct bytes key,
		      struct bytes value);

/* Completes the file, and appends its SHA-256. It does not flush. */
enum error bolt_writer_finish(struct bolt_writer *writer);
void bolt_writer_free(struct bolt_writer *writer);
