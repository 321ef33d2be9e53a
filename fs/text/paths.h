/* Paths and keys: each key is reachable through exactly one path. */
#pragma once

#include "mvcc/view.h"

#define NAME_OF_VALUE BYTES("@value")
#define NAME_OF_BARE BYTES("@bare")

/*
 * The keys of `revfs lock` lie below this component of the root. The directory can be entered but
 * is not listed, and the path_keys of the root exclude it, so that an operation on the whole tree
 * cannot break a lock.
 */
#define LOCKS_COMPONENT "@%lock"

/* Whether `name` is reserved in the root: @rev, @ctl, @bare and the other @ entries. */
bool name_is_special(struct bytes name);

/* Whether the keys outside `prefix` appear in @bare. */
bool prefix_has_bare(struct bytes prefix);

/*
 * Appends the file name for one component of a key (the bytes between two slashes). A component
 * that is not a valid name is percent-encoded, and shortened with a hash if that is too long.
 */
void name_of_component(struct bytes component, bool in_root, struct buffer *name);

/*
 * The reverse of name_of_component. `key` holds a directory's prefix, and the component is appended
 * to it. A shortened name cannot be decoded, so it is searched for among the keys that `mvcc` has
 * any version of, and then in `view` unless that is NULL. ERR_NOT_FOUND if no component has that
 * name, which is the case for @value and the special names.
 */
enum error component_of_name(struct mvcc *mvcc, struct view *view, struct bytes name, bool in_root,
			     struct buffer *key);

/*
 * Appends the path of a key from the root, without looking at which other keys exist: "a/b" for
 * /a/b, "a/" for /a/, and "./" for the prefix itself. False if the key lies outside the prefix.
 */
bool path_of_key(struct bytes prefix, struct bytes key, struct buffer *path);

/* The keys at and below a path. */
struct path_keys {
	struct buffer file;  /* the key of a file there; empty for the root and @bare */
	struct buffer below; /* the prefix of what lies below; unused if `file_only` */
	bool file_only;	     /* the path ends in @value */
	bool is_root;
	bool with_bare; /* it also covers the keys that do not start with a slash */
	bool bare_only; /* it is @bare: `below` is empty, and keys under "/" are left out */
};

/*
 * Reads a path from the root, with or without slashes at its ends; "." and ".." are resolved.
 * ERR_NOT_FOUND if no key can have it. Zero `keys` first, and free it even after a failure.
 */
enum error path_keys_parse(struct mvcc *mvcc, struct bytes prefix, struct bytes path,
			   struct path_keys *keys);
bool path_keys_hold(const struct path_keys *keys, struct bytes key);
void path_keys_free(struct path_keys *keys);
