/* The headers of a patch, and the text of the versions that it compares. */
#include "fs/cli/history/patch.h"

#include <inttypes.h>
#include <sys/stat.h>

#include "fs/cli/common/terminal.h"
#include "fs/cli/history/hunks.h"
#include "fs/text/escape.h"

#define TEXT_SIZE_MAX ((uint64_t)512 << 20) /* as in git, a larger file counts as binary */

struct patch {
	struct report *report;
	struct client *client;
	const struct change_report *delta;
	struct reported_version versions[2]; /* before and after */
	struct buffer texts[2];
	struct buffer header;
};

static bool exists(const struct patch *patch, size_t side)
{
	return patch->versions[side].revision != VERSION_ABSENT;
}

static void append_name(struct patch *patch, size_t side)
{
	const struct bytes path = patch->delta->path;
	struct buffer name = {0};
	bool plain = true;
	for (size_t i = 0; i < path.size; i++)
		plain &= path.data[i] > ' ' && strchr("\"\\\177", path.data[i]) == NULL;
	buffer_append(&name, side == 0 ? BYTES("a/") : BYTES("b/"));
	buffer_append(&name, path);
	patch->header.failed |= name.failed;
	if (plain)
		buffer_append(&patch->header, buffer_bytes(&name));
	else
		escape_c_quoted(buffer_bytes(&name), &patch->header);
	buffer_free(&name);
}

static void append_label(struct patch *patch, const char *before, size_t side)
{
	buffer_printf(&patch->header, "%s", before);
	if (exists(patch, side))
		append_name(patch, side);
	else
		buffer_append(&patch->header, BYTES("/dev/null"));
}

static enum error print_header(struct patch *patch)
{
	TRY(buffer_status(&patch->header));
	for (struct bytes rest = buffer_bytes(&patch->header); rest.size > 0;) {
		const size_t size = bytes_find(rest, '\n') + 1;
		TRY(report_text(patch->report, COLOUR_BOLD, bytes_of(rest.data, size)));
		rest = bytes_after(rest, size);
	}
	return OK;
}

/* Prints a notice with no git header, since that would make patch(1) create an empty file. */
static enum error print_notice(struct patch *patch, const char *kind)
{
	buffer_printf(&patch->header, "%s files", kind);
	append_label(patch, " ", 0);
	append_label(patch, " and ", 1);
	buffer_append(&patch->header, BYTES(" differ\n"));
	return print_header(patch);
}

/* Fetches one version's text. It stops early at a NUL, which marks the file as binary. */
static enum error fetch_text(struct patch *patch, size_t side, bool *binary)
{
	struct buffer *text = &patch->texts[side];
	char revision[24];
	(void)snprintf(revision, sizeof revision, "%" PRId64, patch->versions[side].revision);
	const struct bytes arguments[] = {patch->delta->key, bytes_of_string(revision)};
	const struct request request = {"version", arguments, COUNT_OF(arguments), {0}};
	TRY(client_start(patch->client, &request));
	while (!*binary && text->size < patch->versions[side].size) {
		const size_t checked = text->size;
		bool ended = false;
		TRY(client_read(patch->client, text, &ended));
		const struct bytes piece = bytes_after(buffer_bytes(text), checked);
		*binary = bytes_find(piece, '\0') < piece.size;
		if (ended)
			break;
	}
	return OK;
}

static unsigned git_mode(const struct patch *patch, size_t side)
{
	const uint64_t mode = patch->versions[side].mode;
	return S_ISLNK(mode) ? S_IFLNK : (unsigned)mode;
}

static void append_git_header(struct patch *patch)
{
	struct buffer *header = &patch->header;
	buffer_append(header, BYTES("diff --git "));
	append_name(patch, 0);
	buffer_append_byte(header, ' ');
	append_name(patch, 1);
	buffer_append_byte(header, '\n');
	if (!exists(patch, 0))
		buffer_printf(header, "new file mode %06o\n", git_mode(patch, 1));
	else if (!exists(patch, 1))
		buffer_printf(header, "deleted file mode %06o\n", git_mode(patch, 0));
	else if (git_mode(patch, 0) != git_mode(patch, 1))
		buffer_printf(header, "old mode %06o\nnew mode %06o\n", git_mode(patch, 0),
			      git_mode(patch, 1));
	else if (S_ISLNK(git_mode(patch, 0))) /* patch(1) learns from this line that it is a link */
		buffer_printf(header, "index %07" PRId64 "..%07" PRId64 " %06o\n",
			      patch->versions[0].revision, patch->versions[1].revision, S_IFLNK);
	/* git's hash of empty content tells patch(1) to delete the empty file, not create it. */
	if (!exists(patch, 1) && patch->versions[0].size == 0)
		buffer_append(header, BYTES("index e69de29..0000000\n"));
}

static enum error print_change(struct patch *patch)
{
	const bool attributes_only = patch->delta->facts.status == CHANGE_ATTRIBUTES;
	bool binary = false;
	for (size_t side = 0; side < 2 && !attributes_only; side++) {
		const struct reported_version *version = &patch->versions[side];
		if (exists(patch, side) && !S_ISREG(version->mode) && !S_ISLNK(version->mode))
			return print_notice(patch, "Special");
		binary |= version->size > TEXT_SIZE_MAX;
		if (version->size > 0 && !binary)
			TRY(fetch_text(patch, side, &binary));
	}
	if (binary)
		return print_notice(patch, "Binary");
	if (attributes_only &&
	    (!S_ISREG(git_mode(patch, 0)) || git_mode(patch, 0) == git_mode(patch, 1)))
		return OK;
	append_git_header(patch);
	if (patch->texts[0].size + patch->texts[1].size == 0)
		return print_header(patch);
	append_label(patch, "--- ", 0);
	append_label(patch, "\n+++ ", 1);
	buffer_append_byte(&patch->header, '\n');
	TRY(print_header(patch));
	return hunks_print(patch->report, buffer_bytes(&patch->texts[0]),
			   buffer_bytes(&patch->texts[1]));
}

static enum error print_versions(struct patch patch, struct reported_version before,
				 struct reported_version after)
{
	patch.versions[0] = before;
	patch.versions[1] = after;
	const enum error error = print_change(&patch);
	buffer_free(&patch.texts[0]);
	buffer_free(&patch.texts[1]);
	buffer_free(&patch.header);
	return error;
}

enum error patch_print(struct report *report, struct client *client,
		       const struct change_report *delta)
{
	const struct patch patch = {.report = report, .client = client, .delta = delta};
	const struct reported_version absent = {.revision = VERSION_ABSENT};
	const struct reported_version before = delta->facts.before;
	const struct reported_version after = delta->facts.after;
	if (bytes_ends_with(delta->path, '/'))
		return OK;
	if (before.revision == VERSION_COMPACTED)
		return report_text(report, COLOUR_DIM,
				   BYTES("The revision before this one was compacted\n"));
	if (before.revision == VERSION_ABSENT || after.revision == VERSION_ABSENT ||
	    (before.mode & S_IFMT) == (after.mode & S_IFMT))
		return print_versions(patch, before, after);
	TRY(print_versions(patch, before, absent));
	return print_versions(patch, absent, after);
}
