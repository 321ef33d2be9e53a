/* A bbolt file's structures, in the byte order of the machine that wrote them. */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define BOLT_MAGIC 0xED0CDAEDU
#define BOLT_VERSION 2
#define PAGE_BRANCH 1
#define PAGE_LEAF 2
#define PAGE_META 4
#define PAGE_FREE_LIST 16
#define ELEMENT_BUCKET 1

struct page_header {
	uint64_t id;
	uint16_t flags;
	uint16_t count;
	uint32_t overflow;
};

struct bucket_header {
	uint64_t root; /* 0: a leaf page follows inline */
	uint64_t sequence;
};

struct meta {
	uint32_t magic;
	uint32_t version;
	uint32_t page_size;
	uint32_t flags;
	struct bucket_header buckets;
	uint64_t free_list;
	uint64_t page_count;
	uint64_t transaction;
	uint64_t checksum;
};

union element {
	struct {
		uint32_t position;
		uint32_t key_size;
		uint64_t child;
	} branch;
	struct {
		uint32_t flags;
		uint32_t position;
		uint32_t key_size;
		uint32_t value_size;
	} leaf;
};

/* FNV-1a. */
static inline uint64_t meta_checksum(const struct meta *meta)
{
	uint8_t bytes[offsetof(struct meta, checksum)];
	memcpy(bytes, meta, sizeof bytes);
	uint64_t hash = UINT64_C(0xcbf29ce484222325);
	for (size_t i = 0; i < sizeof bytes; i++)
		hash = (hash ^ bytes[i]) * UINT64_C(0x100000001b3);
	return hash;
}
