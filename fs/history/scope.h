/* The keys at and below a path, in the form that a walk of the index needs. */
#pragma once

#include "fs/text/paths.h"

struct scope {
	struct path_keys keys;
	struct key_range range; /* covers them all, and perhaps some neighbours */
	bool is_root;
	struct buffer end;
};

/* As path_keys_parse. Zero `scope` first, and free it even after a failure. */
enum error scope_parse(struct mvcc *mvcc, struct bytes prefix, struct bytes path,
		       struct scope *scope);

/* The scope of one file's key, or of a directory's and all below it. Zero and free it likewise. */
enum error scope_of_key(struct bytes key, struct scope *scope);
void scope_free(struct scope *scope);

#define EXCLUDED_MESSAGE "%s is excluded from history; revfs exclude lists the patterns"

/* Adds a notice if `path`, which has these keys, is excluded. scope_parse does so itself. */
enum error scope_note_exclusion(struct mvcc *mvcc, const struct path_keys *keys, struct bytes path);

bool scope_holds(const struct scope *scope, struct bytes key);

/* What a key_visitor returns for a key in `range` that the scope does not hold. */
size_t scope_skip(const struct scope *scope, struct bytes key);

/* Whether fewer than `limit` of its keys have a version that is not compacted. It looks at no more
 * than that. */
enum error scope_is_small(struct mvcc *mvcc, const struct scope *scope, uint64_t limit,
			  bool *small);

/* Keys copied out of a walk, to be read once its lock is released. Zero it first. */
struct key_list {
	struct buffer bytes;
	struct buffer spans;
};

/* A failed allocation sticks until key_list_status. */
void key_list_add(struct key_list *list, struct bytes key);
enum error key_list_status(const struct key_list *list);
size_t key_list_count(const struct key_list *list);
struct bytes key_list_get(const struct key_list *list, size_t index);

/* Puts the keys in order, and drops repeats. */
void key_list_sort(struct key_list *list);
void key_list_clear(struct key_list *list);
void key_list_free(struct key_list *list);
