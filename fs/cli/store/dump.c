/* `revfs dump`: the rows and log frames of an unmounted store, one a line. */
#include <inttypes.h>

#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/store/commands.h"
#include "fs/cli/store/dump_line.h"
#include "fs/cli/store/dump_member.h"
#include "mvcc/check.h"
#include "mvcc/etcd/files/snapshot.h"
#include "store/inspect.h"

struct dump {
	struct dump_line line;
	struct store *store;
	struct buffer value;
	uint64_t damaged;
	enum error error; /* of printing */
};

static void add_attrs(struct dump *dump, const struct file_attrs *attrs)
{
	char mode[16];
	(void)snprintf(mode, sizeof mode, "%" PRIo32, attrs->mode);
	dump_bytes(&dump->line, "mode", bytes_of_string(mode));
	dump_number(&dump->line, "uid", attrs->uid);
	dump_number(&dump->line, "gid", attrs->gid);
	dump_number(&dump->line, "inode", (int64_t)attrs->file_id);
	dump_number(&dump->line, "mtime", attrs->mtime.tv_sec);
	if (attrs->links > 1)
		dump_number(&dump->line, "links", attrs->links);
	if (attrs->device != 0)
		dump_number(&dump->line, "device", (int64_t)attrs->device);
	if (attrs->target.size > 0)
		dump_bytes(&dump->line, "target", attrs->target);
	if (attrs->xattrs.size > 0)
		dump_bytes(&dump->line, "xattrs", attrs->xattrs);
}

static void describe_record(struct dump *dump, const struct record *record, bool sound)
{
	dump_begin(&dump->line, !sound		    ? "damaged"
				: record->dropped   ? "dropped"
				: record->tombstone ? "delete"
						    : "put");
	dump_number(&dump->line, "revision", record->at.main);
	dump_number(&dump->line, "sub", record->at.sub);
	dump_bytes(&dump->line, "key", record->key);
	if (record->time_ms != 0)
		dump_number(&dump->line, "time_ms", record->time_ms);
	if (sound && record->author != AUTHOR_UNKNOWN)
		dump_number(&dump->line, "author", record->author);
	if (!sound || record->tombstone)
		return;
	dump_number(&dump->line, "create_revision", record->create_revision);
	dump_number(&dump->line, "version", record->version);
	if (record->lease != 0)
		dump_number(&dump->line, "lease", record->lease);
	if (record->attrs.mode != 0)
		add_attrs(dump, &record->attrs);
	dump_number(&dump->line, "size", (int64_t)record->value.size);
	if (record->value.blob != 0)
		dump_number(&dump->line, "blob", (int64_t)record->value.blob);
	else
		dump_bytes(&dump->line, "value",
			   bytes_of(record->value.data, (size_t)record->value.size));
}

static int64_t number_in(struct bytes bytes)
{
	return bytes.size >= sizeof(int64_t) ? (int64_t)be64_load(bytes.data) : 0;
}

/* A small value is printed whether or not the packer has moved it into a blob. */
static enum error print_record(struct dump *dump, struct record record, bool sound)
{
	if (sound && record.value.blob != 0 && record.value.size <= VALUE_INLINE_MAX) {
		buffer_clear(&dump->value);
		const enum error error = value_load(dump->store, &record.value, &dump->value);
		if (error != OK && error != ERR_CORRUPT && error != ERR_COMPACTED)
			return error;
		sound = error == OK;
		record.value = value_of_bytes(buffer_bytes(&dump->value));
	}
	dump->damaged += !sound;
	describe_record(dump, &record, sound);
	return dump_end(&dump->line);
}

static enum error print_row(void *context, const struct stored_row *row)
{
	struct dump *dump = context;
	if (row->table == TABLE_REVISIONS)
		return print_record(dump, row->record, row->health == RECORD_SOUND);
	dump->damaged += row->health != RECORD_SOUND;
	if (row->health != RECORD_SOUND || row->name.size == 0) {
		dump_begin(&dump->line, "damaged");
		dump_bytes(&dump->line, "name", row->name);
	} else if (row->table == TABLE_LEASES) {
		dump_begin(&dump->line, "lease");
		dump_number(&dump->line, "id", number_in(row->name));
		dump_number(&dump->line, "ttl", number_in(row->value));
	} else if (row->table == TABLE_TAGS) {
		dump_begin(&dump->line, "tag");
		dump_bytes(&dump->line, "name", row->name);
		dump_number(&dump->line, "revision", number_in(row->value));
	} else {
		dump_begin(&dump->line, "note");
		dump_number(&dump->line, "space", row->name.data[0]);
		dump_bytes(&dump->line, "name", bytes_after(row->name, 1));
		dump_bytes(&dump->line, "value", row->value);
	}
	return dump_end(&dump->line);
}

static enum error print_rows(struct dump *dump, const char *path)
{
	static const enum table tables[] = {TABLE_REVISIONS, TABLE_LEASES, TABLE_TAGS,
					    TABLE_UNVERSIONED};
	struct store *store;
	const struct store_config config = {
		.path = path, .inspect = true, .wait_ms = CHECK_WAIT_MS};
	TRY(store_open(&config, &store));
	dump->store = store;
	enum error error = OK;
	for (size_t i = 0; error == OK && i < COUNT_OF(tables); i++)
		error = check_each_row(store, tables[i], print_row, dump);
	const enum error closing = store_close(store);
	if (error == OK && dump->damaged > 0)
		return fail(ERR_CORRUPT, "%s has damaged rows; run revfs check on it", path);
	return error != OK ? error : closing;
}

static void print_frame(void *context, const struct log_frame_info *frame)
{
	struct dump *dump = context;
	if (dump->error != OK)
		return;
	dump_begin(&dump->line, "frame");
	dump_number(&dump->line, "sequence", (int64_t)frame->sequence);
	dump_bytes(&dump->line, "segment", bytes_of_string(frame->segment));
	dump_number(&dump->line, "offset", (int64_t)frame->offset);
	dump_number(&dump->line, "size", (int64_t)frame->size);
	dump_bytes(&dump->line, "state", frame->covered ? BYTES("applied") : BYTES("pending"));
	dump->error = dump_end(&dump->line);
}

static int run_dump(struct arguments *arguments)
{
	struct dump dump = {0};
	const struct cli_option options[] = {{.name = "json", .flag = &dump.line.json}};
	int status = cli_parse(arguments, options, COUNT_OF(options), 1, 1);
	if (status != EXIT_DONE)
		return status;
	if (snapshot_is_at(arguments->words[0]))
		return cli_finish(dump_member(arguments->words[0], dump.line.json));
	const enum error rows = print_rows(&dump, arguments->words[0]);
	status = cli_finish(rows);
	/*
	 * The log's frames are printed even if the rows are damaged: that is when they help most.
	 */
	if (rows == OK || rows == ERR_CORRUPT) {
		const enum error frames = store_each_frame(arguments->words[0], print_frame, &dump);
		if (rows == OK)
			status = cli_finish(frames != OK ? frames : dump.error);
	}
	dump_line_free(&dump.line);
	buffer_free(&dump.value);
	return status;
}

const struct command command_dump = {
	.name = "dump",
	.summary = "print the records and log of an unmounted store",
	.usage = "STORE|ETCD_DATA_DIR [--json]",
	.help = "Prints a line for each record, lease, tag, value without history, and log\n"
		"frame. A small value is printed, and a large one is named by its blob. It goes\n"
		"on past damaged records, and changes nothing.\n\n"
		"Of a stopped etcd member's data directory, it prints the members, the snapshots,\n"
		"and each entry of the write-ahead log with the operations in it.\n\n"
		"  --json  print an object a line",
	.example = "revfs dump data | grep ' key=\"/app.conf\"'",
	.run = run_dump,
};
