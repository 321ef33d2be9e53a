/*
 * The keys of a range in the order that a request asks for. Ties stay in the order of their keys.
 */
#pragma once

#include "fs/commands/kv/wire.h"
#include "mvcc/view.h"

/* Zero it first. It holds the keys and the start of each value, never whole values. */
struct order {
	struct buffer entries;
	struct buffer bytes;
};

/* Whether the request wants any order but that of rising keys. */
bool order_is_needed(const Etcd__RangeRequest *request);

/* Replaces the contents. The view must not change meanwhile. */
enum error order_sort(struct order *order, struct store *store, struct view *view,
		      const Etcd__RangeRequest *request);

struct bytes order_key(const struct order *order, size_t position);
void order_free(struct order *order);
