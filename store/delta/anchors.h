/*
 * Anchors are the hashes of about one in ANCHOR_SPACING of the 32-byte windows of a chunk. The
 * bytes of a window decide whether it is one, so equal text has equal anchors wherever it lies. The
 * share of its anchors that another chunk has tells how much of a chunk a delta could copy.
 */
#pragma once

#include "store/base/bytes.h"

#define ANCHOR_SPACING 16
#define ANCHORS_MAX 8192
#define FEATURES_MAX 12

struct anchors {
	uint64_t gear[UINT8_MAX + 1];
	size_t count;
	uint64_t values[ANCHORS_MAX];
	size_t slot_mask;
	uint16_t slots[2 * ANCHORS_MAX]; /* a hash table of positions in `values`, plus 1 */

	/* Hashes of the lowest anchors, lowest first. Similar chunks are likely to share some. */
	size_t feature_count;
	uint32_t features[FEATURES_MAX];
};

/* A subset of one chunk's anchors: a bit for each. */
struct anchor_set {
	uint64_t words[ANCHORS_MAX / 64];
};

void anchors_init(struct anchors *anchors);

/* Replaces the anchors by those of `chunk`. */
void anchors_find(struct anchors *anchors, struct bytes chunk);

/* Finds which of the anchors `other` has too. */
void anchors_match(const struct anchors *anchors, struct bytes other, struct anchor_set *shared);

/* How many members of `set` are not in `covered`. */
size_t anchor_set_gain(const struct anchor_set *set, const struct anchor_set *covered);
void anchor_set_add(struct anchor_set *to, const struct anchor_set *set);
