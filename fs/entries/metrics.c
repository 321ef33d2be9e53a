/* @metrics: Prometheus text, under etcd's names where etcd has one. */
#include <inttypes.h>

#include "fs/commands/status.h"
#include "fs/entries/table.h"
#include "fs/runtime/request_counts.h"
#include "fs/virtual/stream_reader.h"

#define FLUSH_METRIC "etcd_disk_wal_fsync_duration_seconds"

struct metric {
	const char *name;
	const char *type;
	const char *help;
	uint64_t value;
};

static void describe(const char *name, const char *type, const char *help, struct buffer *out)
{
	buffer_printf(out, "# HELP %s %s\n# TYPE %s %s\n", name, help, name, type);
}

static void append_seconds(uint64_t microseconds, struct buffer *out)
{
	buffer_printf(out, "%" PRIu64 ".%06" PRIu64, microseconds / 1000000,
		      microseconds % 1000000);
}

static void render_flushes(const struct store_status *store, struct buffer *out)
{
	describe(FLUSH_METRIC, "histogram", "How long flushes of the log took.", out);
	uint64_t count = 0;
	for (unsigned i = 0; i < FLUSH_BUCKETS; i++) {
		count += store->flush_buckets[i];
		buffer_printf(out, FLUSH_METRIC "_bucket{le=\"%g\"} %" PRIu64 "\n",
			      (double)(125U << i) / 1e6, count);
	}
	buffer_printf(out, FLUSH_METRIC "_bucket{le=\"+Inf\"} %" PRIu64 "\n" FLUSH_METRIC "_sum ",
		      store->flushes);
	append_seconds(store->flush_microseconds, out);
	buffer_printf(out, "\n" FLUSH_METRIC "_count %" PRIu64 "\n", store->flushes);
}

static void render_request_count(void *context, const char *kind, uint64_t count)
{
	buffer_printf(context, "revfs_fuse_requests_total{kind=\"%s\"} %" PRIu64 "\n", kind, count);
}

static enum error metrics_render(struct virtual_node *file, struct buffer *out)
{
	struct fs *fs = file->node.fs;
	struct mvcc_status keyspace;
	struct store_status store;
	status_gather(fs, &keyspace, &store);
	/* etcd has two gauges whose names end in _total. promtool accepts those only as untyped. */
	const struct metric metrics[] = {
		{"etcd_mvcc_db_total_size_in_bytes", "gauge", "Size of the store on disk.",
		 store.size},
		{"etcd_mvcc_db_total_size_in_use_in_bytes", "gauge",
		 "Size that a defrag would leave.", store.in_use},
		{"etcd_server_quota_backend_bytes", "gauge", "The quota, or 0 for none.",
		 store.quota},
		{"etcd_debugging_mvcc_keys_total", "untyped", "Keys that exist now.",
		 keyspace.keys},
		{"etcd_mvcc_put_total", "counter", "Puts since the mount.", keyspace.puts},
		{"etcd_mvcc_range_total", "counter", "Reads of keys since the mount.",
		 keyspace.ranges},
		{"etcd_mvcc_delete_total", "counter", "Deletes since the mount.", keyspace.deletes},
		{"etcd_mvcc_txn_total", "counter", "Transactions since the mount.",
		 keyspace.transactions},
		{"etcd_debugging_mvcc_current_revision", "gauge", "The current revision.",
		 (uint64_t)keyspace.revision},
		{"etcd_debugging_mvcc_compact_revision", "gauge",
		 "The revision of the last compaction.", (uint64_t)keyspace.compact_revision},
		{"etcd_debugging_mvcc_db_compaction_keys_total", "counter",
		 "Versions dropped by compaction since the mount.", keyspace.keys_compacted},
		{"etcd_debugging_mvcc_watcher_total", "untyped", "Open watches.",
		 watcher_count(fs)},
		{"revfs_versions", "gauge", "Versions that are kept, deletions included.",
		 keyspace.versions},
		{"revfs_leases", "gauge", "Leases that are alive.", keyspace.leases},
		{"revfs_available_bytes", "gauge", "What the disk and the quota still allow.",
		 store.available},
	};
	for (size_t i = 0; i < COUNT_OF(metrics); i++) {
		describe(metrics[i].name, metrics[i].type, metrics[i].help, out);
		buffer_printf(out, "%s %" PRIu64 "\n", metrics[i].name, metrics[i].value);
	}
	describe("revfs_alarm", "gauge", "1 while the alarm is raised.", out);
	for (size_t i = 0; i < COUNT_OF(alarm_names); i++)
		buffer_printf(out, "revfs_alarm{alarm=\"%s\"} %d\n", alarm_names[i].name,
			      (store.alarms & alarm_names[i].alarm) != 0);
	render_flushes(&store, out);
	describe("revfs_fuse_requests_total", "counter", "Requests from the kernel.", out);
	request_counts_each(fs, render_request_count, out);
	return OK;
}

const struct virtual_kind entry_metrics = {.name = "@metrics", .render = metrics_render};
