/* revfs blame: each line of a file, with the revision that made it. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/cli/common/mount_find.h"
#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/pager.h"
#include "fs/cli/history/action_reader.h"
#include "fs/cli/history/action_table.h"
#include "fs/cli/history/commands.h"
#include "fs/cli/history/line_origins.h"
#include "fs/cli/history/report.h"
#include "fs/cli/history/version_text.h"
#include "fs/text/paths.h"
#include "store/base/clock.h"
#include "store/base/numbers.h"

#define READ_SIZE 65536

struct blame {
	const char *file; /* as it was typed */
	struct client client;
	struct buffer path; /* from the root */
	struct buffer revision;
	struct buffer text;
	struct line_origins lines;

	struct report report;
	struct pager pager;
	struct id_names names;
	int64_t now_ms;
	size_t widths[COLUMN_COUNT];
	struct buffer cells[COLUMN_COUNT];
	struct buffer out;
};

static enum error read_text(struct blame *blame, int fd)
{
	for (;;) {
		uint8_t piece[READ_SIZE];
		const ssize_t size = read(fd, piece, sizeof piece);
		if (size <= 0)
			return size == 0 ? OK : fail_errno("cannot read %s", blame->file);
		if (memchr(piece, '\0', (size_t)size) != NULL)
			return fail(ERR_INVALID,
				    "%s is a binary file; revfs history lists what changed it",
				    blame->file);
		buffer_append(&blame->text, bytes_of(piece, (size_t)size));
		TRY(buffer_status(&blame->text));
	}
}

static enum error fail_as_missing(struct blame *blame, const char *resolved)
{
	struct buffer paths = {0};
	const enum error error = action_paths_add(&blame->client, resolved, &paths);
	buffer_free(&paths);
	if (error != OK || blame->revision.size > 0)
		return fail(ERR_NOT_FOUND, "%s does not exist", blame->file);
	return fail(ERR_NOT_FOUND,
		    "%s is gone; revfs history shows when, and revfs blame takes it under @rev/N",
		    blame->file);
}

/* It reads the file itself, since that has any changes that are not saved yet. */
static enum error read_file(struct blame *blame, const char *resolved)
{
	const struct bytes path = buffer_bytes(&blame->path);
	const struct bytes top = bytes_of(path.data, bytes_find(path, '/'));
	if (name_is_special(top) && !bytes_equal(top, NAME_OF_BARE))
		return fail(ERR_INVALID, "%s is a special entry, and has no history", blame->file);
	struct stat status;
	if (stat(resolved, &status) != 0)
		return errno == ENOENT ? fail_as_missing(blame, resolved)
				       : fail_errno("cannot read %s", blame->file);
	if (S_ISDIR(status.st_mode))
		return fail(ERR_IS_DIRECTORY,
			    "%s is a directory; revfs history lists what changed in it",
			    blame->file);
	if (!S_ISREG(status.st_mode))
		return fail(ERR_INVALID, "%s is not a regular file", blame->file);
	if ((uint64_t)status.st_size > TEXT_SIZE_MAX)
		return fail(ERR_FILE_TOO_BIG, "%s is larger than %" PRIu64 " MiB", blame->file,
			    TEXT_SIZE_MAX >> 20);
	const int fd = open(resolved, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	if (fd < 0)
		return fail_errno("cannot read %s", blame->file);
	const enum error error = read_text(blame, fd);
	(void)close(fd);
	return error;
}

static enum error find_origins(struct blame *blame)
{
	char resolved[PATH_MAX];
	TRY(path_resolve(blame->file, resolved));
	TRY(client_open(&blame->client, resolved));
	TRY(client_path_at(&blame->client, resolved, &blame->path, &blame->revision));
	TRY(read_file(blame, resolved));
	return line_origins_find(blame->client.mountpoint, buffer_bytes(&blame->path),
				 buffer_bytes(&blame->revision), buffer_bytes(&blame->text),
				 &blame->lines);
}

static enum error fill_cells(struct blame *blame, const struct origin *origin)
{
	struct buffer *cells = blame->cells;
	for (size_t i = 0; i < COLUMN_COUNT; i++)
		buffer_clear(&cells[i]);
	if (origin->facts.last == 0)
		buffer_append(&cells[COLUMN_RANGE], BYTES("unsaved"));
	else
		buffer_printf(&cells[COLUMN_RANGE], "%s%" PRId64, origin->compacted ? "^" : "",
			      origin->facts.last);
	describe_time(origin->facts.time_ms, blame->now_ms, &cells[COLUMN_TIME]);
	describe_user(&blame->names, &origin->facts, bytes_of(origin->host, origin->host_size),
		      &cells[COLUMN_USER]);
	describe_name(bytes_of(origin->program, origin->program_size), &cells[COLUMN_PROGRAM]);
	for (size_t i = 0; i < COLUMN_COUNT; i++)
		TRY(buffer_status(&cells[i]));
	return OK;
}

static enum error measure_columns(struct blame *blame)
{
	const struct origin *origins = (const void *)blame->lines.origins.data;
	for (size_t i = 0; i < blame->lines.origins.size / sizeof *origins; i++) {
		TRY(fill_cells(blame, &origins[i]));
		for (size_t column = 0; column < COLUMN_COUNT; column++)
			blame->widths[column] =
				larger(blame->widths[column],
				       cli_text_width(buffer_bytes(&blame->cells[column])));
	}
	return OK;
}

static enum error print_line(struct blame *blame, size_t number, struct bytes line)
{
	struct buffer *out = &blame->out;
	buffer_clear(out);
	for (enum action_column column = 0; column < COLUMN_COUNT; column++)
		column_append(column, buffer_bytes(&blame->cells[column]), blame->widths[column],
			      blame->report.colour, out);
	buffer_printf(out, "%*zu) ", snprintf(NULL, 0, "%zu", blame->lines.line_count), number);
	escape_terminal(line, out);
	buffer_append_byte(out, '\n');
	TRY(buffer_status(out));
	return cli_write(buffer_bytes(out));
}

static enum error print_json(struct blame *blame, const struct origin *origin, size_t number,
			     struct bytes line)
{
	const int64_t revision = origin->facts.last;
	json_t *object = json_pack("{sIso}", "line", (json_int_t)number, "revision",
				   revision != 0 ? json_integer(revision) : json_null());
	const struct bytes program = bytes_of(origin->program, origin->program_size);
	if (object != NULL &&
	    (!action_put_json(object, &origin->facts, program,
			      bytes_of(origin->host, origin->host_size)) ||
	     json_object_set_new(object, "compacted", json_boolean(origin->compacted)) != 0)) {
		json_decref(object);
		object = NULL;
	}
	return report_element(&blame->report, object, "text", line);
}

static enum error print_lines(struct blame *blame)
{
	const struct origin *origins = (const void *)blame->lines.origins.data;
	const size_t *of_line = blame->lines.of_line;
	struct bytes rest = buffer_bytes(&blame->text);
	if (!blame->report.json) {
		TRY(measure_columns(blame));
		TRY(pager_start(&blame->pager));
	}
	for (size_t i = 0; i < blame->lines.line_count; i++) {
		const struct bytes line = bytes_of(rest.data, bytes_find(rest, '\n'));
		rest = bytes_after(rest, line.size + (line.size < rest.size));
		if (blame->report.json) {
			TRY(print_json(blame, &origins[of_line[i]], i + 1, line));
			continue;
		}
		if (i == 0 || of_line[i] != of_line[i - 1])
			TRY(fill_cells(blame, &origins[of_line[i]]));
		TRY(print_line(blame, i + 1, line));
	}
	return OK;
}

static int run_blame(struct arguments *arguments)
{
	bool json = false;
	const struct cli_option options[] = {{"json", .flag = &json}};
	int status = cli_parse(arguments, options, COUNT_OF(options), 1, 1);
	if (status != EXIT_DONE)
		return status;
	struct blame blame = {.file = arguments->words[0], .now_ms = clock_wall_ms()};
	report_begin(&blame.report, json);
	enum error error = find_origins(&blame);
	client_close(&blame.client);
	if (error == OK)
		error = print_lines(&blame);
	status = cli_finish(report_end(&blame.report, error));

	line_origins_free(&blame.lines);
	for (size_t i = 0; i < COLUMN_COUNT; i++)
		buffer_free(&blame.cells[i]);
	buffer_free(&blame.path);
	buffer_free(&blame.revision);
	buffer_free(&blame.text);
	buffer_free(&blame.out);
	pager_finish(&blame.pager);
	return status;
}

const struct command command_blame = {
	.name = "blame",
	.summary = "show which command made each line of a file",
	.usage = "FILE [--json]",
	.help = "Prints each line of FILE after the revision, time, user and program that made\n"
		"it. It follows renames. FILE may lie under @rev, @at or @tag. A ^ marks a line\n"
		"that may be older than its revision, since the history before is compacted.\n\n"
		"  --json    print an array of objects",
	.example = "revfs blame /etc/hosts\n"
		   "revfs blame @tag/release/app.conf",
	.run = run_blame,
};
