/* Finds anchors with a gear hash, which forgets a byte once it has been shifted out. */
#include "store/delta/anchors.h"

#include "store/base/hash_table.h"
#include "store/base/numbers.h"
#include "store/hash_index.h"

#define WINDOW 32
#define SHIFT (64 / WINDOW)
#define ANCHOR_LIMIT (UINT64_MAX / ANCHOR_SPACING)
#define SPREAD UINT64_C(0x9e3779b97f4a7c15)

void anchors_init(struct anchors *anchors)
{
	for (size_t i = 0; i <= UINT8_MAX; i++)
		anchors->gear[i] = hash_bytes(bytes_of(&(uint8_t){(uint8_t)i}, 1), 0);
}

/* The slot that has the value, or the empty one where it would go. */
static size_t slot_of(const struct anchors *anchors, uint64_t value)
{
	size_t slot = value * SPREAD >> 32 & anchors->slot_mask;
	while (anchors->slots[slot] != 0 && anchors->values[anchors->slots[slot] - 1] != value)
		slot = (slot + 1) & anchors->slot_mask;
	return slot;
}

static void choose_features(struct anchors *anchors)
{
	uint64_t lowest[FEATURES_MAX + 1];
	size_t count = 0;
	for (size_t i = 0; i < anchors->count; i++) {
		size_t at = count;
		for (; at > 0 && lowest[at - 1] > anchors->values[i]; at--)
			lowest[at] = lowest[at - 1];
		lowest[at] = anchors->values[i];
		count = smaller(count + 1, FEATURES_MAX);
	}
	anchors->feature_count = count;
	for (size_t i = 0; i < count; i++)
		anchors->features[i] = (uint32_t)(lowest[i] * SPREAD >> 32) | HASH_OF_FEATURE;
}

void anchors_find(struct anchors *anchors, struct bytes chunk)
{
	const size_t most = smaller(chunk.size / (ANCHOR_SPACING / 2) + 1, ANCHORS_MAX);
	size_t slot_count = 2;
	while (slot_count < 2 * most)
		slot_count *= 2;
	anchors->slot_mask = slot_count - 1;
	memset(anchors->slots, 0, slot_count * sizeof anchors->slots[0]);
	anchors->count = 0;
	uint64_t hash = 0;
	for (size_t i = 0; i < chunk.size; i++) {
		hash = (hash << SHIFT) + anchors->gear[chunk.data[i]];
		if (hash > ANCHOR_LIMIT || i + 1 < WINDOW || anchors->count == most)
			continue;
		const size_t slot = slot_of(anchors, hash);
		if (anchors->slots[slot] == 0) {
			anchors->values[anchors->count++] = hash;
			anchors->slots[slot] = (uint16_t)anchors->count;
		}
	}
	choose_features(anchors);
}

void anchors_match(const struct anchors *anchors, struct bytes other, struct anchor_set *shared)
{
	*shared = (struct anchor_set){0};
	uint64_t hash = 0;
	for (size_t i = 0; i < other.size; i++) {
		hash = (hash << SHIFT) + anchors->gear[other.data[i]];
		const size_t found =
			hash <= ANCHOR_LIMIT ? anchors->slots[slot_of(anchors, hash)] : 0;
		if (found != 0)
			shared->words[(found - 1) / 64] |= UINT64_C(1) << (found - 1) % 64;
	}
}

size_t anchor_set_gain(const struct anchor_set *set, const struct anchor_set *covered)
{
	size_t gain = 0;
	for (size_t i = 0; i < COUNT_OF(set->words); i++)
		if (set->words[i] != 0)
			gain += (size_t)__builtin_popcountll(set->words[i] & ~covered->words[i]);
	return gain;
}

void anchor_set_add(struct anchor_set *to, const struct anchor_set *set)
{
	for (size_t i = 0; i < COUNT_OF(set->words); i++)
		to->words[i] |= set->words[i];
}
