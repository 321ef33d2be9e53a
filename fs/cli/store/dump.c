/* `revfs dump`: the rows and log frames of an unmounted store, one a line. */
#include <inttypes.h>

#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/store/commands.h"
#include "fs/text/escape.h"
#include "fs/text/json.h"
#include "mvcc/check.h"
#include "store/inspect.h"

/* A line is a kind and its fields: `kind name=value ...`, or a JSON object. */
struct dump {
	bool json;
	json_t *object;
	struct buffer text;
	struct buffer line;
	struct store *store;
	struct buffer value;
	uint64_t damaged;
	enum error error; /* of printing */
};

static void begin_line(struct dump *dump, const char *kind)
{
	buffer_clear(&dump->text);
	buffer_clear(&dump->line);
	if (dump->json)
		dump->object = json_pack("{ss}", "kind", kind);
	else
		buffer_printf(&dump->text, "%s", kind);
}

static void add_number(struct dump *dump, const char *name, int64_t number)
{
	if (dump->json)
		dump->text.failed |=
			json_object_set_new(dump->object, name, json_integer(number)) != 0;
	else
		buffer_printf(&dump->text, " %s=%" PRId64, name, number);
}

static void add_bytes(struct dump *dump, const char *name, struct bytes bytes)
{
	if (dump->json) {
		dump->text.failed |= !json_put_bytes(dump->object, name, bytes);
		return;
	}
	buffer_printf(&dump->text, " %s=", name);
	escape_c_quoted(bytes, &dump->text);
}

static enum error end_line(struct dump *dump)
{
	if (dump->json)
		json_append_text(dump->object, &dump->line);
	else
		escape_terminal(buffer_bytes(&dump->text), &dump->line);
	json_decref(dump->object);
	dump->object = NULL;
	buffer_append_byte(&dump->line, '\n');
	TRY(buffer_status(&dump->text));
	TRY(buffer_status(&dump->line));
	return cli_write(buffer_bytes(&dump->line));
}

static void add_attrs(struct dump *dump, const struct file_attrs *attrs)
{
	char mode[16];
	(void)snprintf(mode, sizeof mode, "%" PRIo32, attrs->mode);
	add_bytes(dump, "mode", bytes_of_string(mode));
	add_number(dump, "uid", attrs->uid);
	add_number(dump, "gid", attrs->gid);
	add_number(dump, "inode", (int64_t)attrs->file_id);
	add_number(dump, "mtime", attrs->mtime.tv_sec);
	if (attrs->links > 1)
		add_number(dump, "links", attrs->links);
	if (attrs->device != 0)
		add_number(dump, "device", (int64_t)attrs->device);
	if (attrs->target.size > 0)
		add_bytes(dump, "target", attrs->target);
	if (attrs->xattrs.size > 0)
		add_bytes(dump, "xattrs", attrs->xattrs);
}

static void describe_record(struct dump *dump, const struct record *record, bool sound)
{
	begin_line(dump, !sound ? "damaged" : record->tombstone ? "delete" : "put");
	add_number(dump, "revision", record->at.main);
	add_number(dump, "sub", record->at.sub);
	add_bytes(dump, "key", record->key);
	if (record->time_ms != 0)
		add_number(dump, "time_ms", record->time_ms);
	if (sound && record->author != AUTHOR_UNKNOWN)
		add_number(dump, "author", record->author);
	if (!sound || record->tombstone)
		return;
	add_number(dump, "create_revision", record->create_revision);
	add_number(dump, "version", record->version);
	if (record->lease != 0)
		add_number(dump, "lease", record->lease);
	if (record->attrs.mode != 0)
		add_attrs(dump, &record->attrs);
	add_number(dump, "size", (int64_t)record->value.size);
	if (record->value.blob != 0)
		add_number(dump, "blob", (int64_t)record->value.blob);
	else
		add_bytes(dump, "value", bytes_of(record->value.data, (size_t)record->value.size));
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
	return end_line(dump);
}

static enum error print_row(void *context, const struct stored_row *row)
{
	struct dump *dump = context;
	if (row->table == TABLE_REVISIONS)
		return print_record(dump, row->record, row->health == RECORD_SOUND);
	dump->damaged += row->health != RECORD_SOUND;
	if (row->health != RECORD_SOUND || row->name.size == 0) {
		begin_line(dump, "damaged");
		add_bytes(dump, "name", row->name);
	} else if (row->table == TABLE_LEASES) {
		begin_line(dump, "lease");
		add_number(dump, "id", number_in(row->name));
		add_number(dump, "ttl", number_in(row->value));
	} else if (row->table == TABLE_TAGS) {
		begin_line(dump, "tag");
		add_bytes(dump, "name", row->name);
		add_number(dump, "revision", number_in(row->value));
	} else {
		begin_line(dump, "note");
		add_number(dump, "space", row->name.data[0]);
		add_bytes(dump, "name", bytes_after(row->name, 1));
		add_bytes(dump, "value", row->value);
	}
	return end_line(dump);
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
	begin_line(dump, "frame");
	add_number(dump, "sequence", (int64_t)frame->sequence);
	add_bytes(dump, "segment", bytes_of_string(frame->segment));
	add_number(dump, "offset", (int64_t)frame->offset);
	add_number(dump, "size", (int64_t)frame->size);
	add_bytes(dump, "state", frame->covered ? BYTES("applied") : BYTES("pending"));
	dump->error = end_line(dump);
}

static int run_dump(struct arguments *arguments)
{
	struct dump dump = {0};
	const struct cli_option options[] = {{.name = "json", .flag = &dump.json}};
	int status = cli_parse(arguments, options, COUNT_OF(options), 1, 1);
	if (status != EXIT_DONE)
		return status;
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
	buffer_free(&dump.text);
	buffer_free(&dump.line);
	buffer_free(&dump.value);
	return status;
}

const struct command command_dump = {
	.name = "dump",
	.summary = "print the records and log of an unmounted store",
	.usage = "STORE [--json]",
	.help = "Prints a line for each record, lease, tag, value without history, and log\n"
		"frame. A small value is printed, and a large one is named by its blob. It goes\n"
		"on past damaged records, and changes nothing.\n\n"
		"  --json  print an object a line",
	.example = "revfs dump data | grep ' key=\"/app.conf\"'",
	.run = run_dump,
};
