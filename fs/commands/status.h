/* The state of a mount, as @ctl and `revfs status` show it. */
#pragma once

#include "fs/runtime/fs.h"

/*
 * Blocks briefly, until the latest revision is on disk. If that fails, it reports the latest
 * revision that is.
 */
void status_gather(struct fs *fs, struct mvcc_status *keyspace, struct store_status *store);

/* Appends the `name value` lines. Blocks likewise. */
void status_render(struct fs *fs, struct buffer *out);

/* Appends the `alarm` and `alarm_reason` lines. */
void status_render_alarms(const struct store_status *store, struct buffer *out);

/* Appends a message as one line: its control characters are escaped, and a newline follows. */
void status_append_text(struct bytes text, struct buffer *out);

struct alarm_name {
	enum alarm alarm;
	const char *name;
};

extern const struct alarm_name alarm_names[3];
