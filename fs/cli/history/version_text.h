/* Fetching the bytes of versions. The client must have no other call in progress. */
#pragma once

#include "fs/cli/common/client.h"
#include "fs/cli/history/conversion.h"
#include "fs/history/action_report.h"

#define TEXT_SIZE_MAX ((uint64_t)512 << 20) /* as in git, a larger file counts as binary */

/* One that is absent or compacted has no bytes. A symlink's bytes are its target. */
struct file_version {
	struct bytes key;
	struct reported_version facts;
};

/* The versions before and after a change. They borrow its keys. */
void versions_of_change(const struct action_report *change, struct file_version versions[2]);

enum text_kind {
	TEXT_LINES,
	TEXT_BINARY,  /* it has a NUL, or is larger than TEXT_SIZE_MAX */
	TEXT_SPECIAL, /* it is neither a regular file nor a symlink */
};

/* Replaces the contents of `text`, which is whole only for TEXT_LINES. */
enum error version_fetch_text(struct client *client, const struct file_version *version,
			      struct buffer *text, enum text_kind *kind);

/*
 * The same for two, through `converter` unless that is NULL. It stops at the first that is not
 * TEXT_LINES, and one that cannot be converted is TEXT_BINARY.
 */
enum error versions_fetch_texts(struct client *client, struct converter *converter,
				const struct file_version versions[2], struct buffer texts[2],
				enum text_kind *kind);

/*
 * Counts the occurrences of `wanted`, which is not empty, that do not overlap. In bounded
 * memory.
 */
enum error version_count(struct client *client, struct converter *converter,
			 const struct file_version *version, struct bytes wanted, uint64_t *count);

/* Whether the change is only of a name or of attributes. */
enum error change_keeps_bytes(struct client *client, const struct action_report *change,
			      bool *kept);
