/* The state of a mount as `name value` lines. */
#include "fs/commands/status.h"

#include <inttypes.h>
#include <unistd.h>

#include "fs/runtime/last_error.h"
#include "fs/runtime/syncer.h"
#include "fs/text/escape.h"
#include "fs/virtual/stream_reader.h"
#include "mvcc/replica.h"

const struct alarm_name alarm_names[3] = {
	{ALARM_NOSPACE, "NOSPACE"},
	{ALARM_CORRUPT, "CORRUPT"},
	{ALARM_IO, "IO"},
};

void status_gather(struct fs *fs, struct mvcc_status *keyspace, struct store_status *store)
{
	mvcc_status(fs->mvcc, keyspace);
	if (fs_make_durable_briefly(fs, keyspace->revision) != OK)
		keyspace->revision = mvcc_durable_revision(fs->mvcc);
	store_status(mvcc_store(fs->mvcc), store);
}

/* Whatever a message quotes is escaped already, so its backslashes stay as they are. */
void status_append_text(struct bytes text, struct buffer *out)
{
	for (size_t i = 0; i < text.size; i++) {
		if (text.data[i] == '\\')
			buffer_append_byte(out, '\\');
		else
			escape_c(bytes_of(text.data + i, 1), out);
	}
	buffer_append_byte(out, '\n');
}

static void render_message(const char *name, const char *message, struct buffer *out)
{
	buffer_printf(out, "%s ", name);
	status_append_text(bytes_of_string(message[0] != '\0' ? message : "none"), out);
}

static void render_path(const char *name, struct bytes path, struct buffer *out)
{
	buffer_printf(out, "%s ", name);
	escape_c(path, out);
	buffer_append_byte(out, '\n');
}

void status_render_alarms(const struct store_status *store, struct buffer *out)
{
	const char *separator = " ";
	buffer_printf(out, "alarm");
	for (size_t i = 0; i < COUNT_OF(alarm_names); i++) {
		if ((store->alarms & alarm_names[i].alarm) != 0) {
			buffer_printf(out, "%s%s", separator, alarm_names[i].name);
			separator = ",";
		}
	}
	buffer_printf(out, "%s\n", store->alarms == 0 ? " none" : "");
	render_message("alarm_reason", store->alarms != 0 ? store->alarm_reason : "", out);
}

void status_render(struct fs *fs, struct buffer *out)
{
	struct mvcc_status keyspace;
	struct store_status store;
	status_gather(fs, &keyspace, &store);
	buffer_printf(out, "revision %" PRId64 "\n", keyspace.revision);
	buffer_printf(out, "compact_revision %" PRId64 "\n", keyspace.compact_revision);
	buffer_printf(out, "keys %" PRIu64 "\n", keyspace.keys);
	buffer_printf(out, "versions %" PRIu64 "\n", keyspace.versions);
	buffer_printf(out, "leases %" PRIu64 "\n", keyspace.leases);
	buffer_printf(out, "watchers %" PRIu64 "\n", watcher_count(fs));
	buffer_printf(out, "db_size %" PRIu64 "\n", store.size);
	buffer_printf(out, "db_size_in_use %" PRIu64 "\n", store.in_use);
	buffer_printf(out, "quota %" PRIu64 "\n", store.quota);
	status_render_alarms(&store, out);
	render_message("last_error", last_error_message(fs), out);
	render_path("store", bytes_of_string(fs->config.source), out);
	render_path("prefix", fs->config.prefix, out);
	buffer_printf(out, "read_only %s\n", fs->config.read_only ? "true" : "false");
	if (fs->config.revision != 0)
		buffer_printf(out, "root_revision %" PRId64 "\n", fs->config.revision);
	buffer_printf(out, "format %d\n", store.format);
	buffer_printf(out, "packed_percent %" PRIu32 "\n", store.packed_percent);
	/* Scripts may take this from the end. */
	buffer_printf(out, "pid %d\n", (int)getpid());
	struct upstream *upstream = mvcc_upstream(fs->mvcc);
	if (upstream != NULL)
		upstream->status(upstream, out);
}
