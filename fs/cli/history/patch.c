/* The headers of a patch. */
#include "fs/cli/history/patch.h"

#include <inttypes.h>
#include <sys/stat.h>

#include "fs/cli/common/terminal.h"
#include "fs/cli/history/hunks.h"
#include "fs/cli/history/version_text.h"
#include "fs/text/escape.h"

struct patch {
	struct report *report;
	struct client *client;
	bool attributes_only;
	struct file_version versions[2]; /* before and after */
	struct bytes paths[2];

	/* Only an action's patch has these. It says more than patch(1) can apply. */
	const struct net_change_facts *net;
	struct id_names *names;

	struct buffer texts[2];
	struct buffer header;
};

static bool exists(const struct patch *patch, size_t side)
{
	return patch->versions[side].facts.revision != VERSION_ABSENT;
}

static void append_path(struct patch *patch, const char *prefix, size_t side)
{
	const struct bytes path = patch->paths[side];
	struct buffer name = {0};
	bool plain = true;
	for (size_t i = 0; i < path.size; i++)
		plain &= path.data[i] > ' ' && strchr("\"\\\177", path.data[i]) == NULL;
	buffer_append(&name, bytes_of_string(prefix));
	buffer_append(&name, path);
	patch->header.failed |= name.failed;
	if (plain)
		buffer_append(&patch->header, buffer_bytes(&name));
	else
		escape_c_quoted(buffer_bytes(&name), &patch->header);
	buffer_free(&name);
}

static void append_name(struct patch *patch, size_t side)
{
	append_path(patch, side == 0 ? "a/" : "b/", side);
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

static unsigned git_mode(const struct patch *patch, size_t side)
{
	const uint64_t mode = patch->versions[side].facts.mode;
	return S_ISLNK(mode) ? S_IFLNK : (unsigned)mode;
}

static bool changes_mode(const struct patch *patch)
{
	return exists(patch, 0) && exists(patch, 1) && git_mode(patch, 0) != git_mode(patch, 1);
}

static bool changes_owner(const struct patch *patch)
{
	const struct net_change_facts *net = patch->net;
	return net != NULL && exists(patch, 0) && exists(patch, 1) &&
	       (net->uids[0] != net->uids[1] || net->gids[0] != net->gids[1]);
}

static bool is_rename(const struct patch *patch)
{
	return exists(patch, 0) && exists(patch, 1) &&
	       !bytes_equal(patch->paths[0], patch->paths[1]);
}

static void append_rename_and_owner(struct patch *patch)
{
	struct buffer *header = &patch->header;
	for (size_t side = 0; side < 2 && is_rename(patch); side++) {
		buffer_printf(header, "rename %s ", side == 0 ? "from" : "to");
		append_path(patch, "", side);
		buffer_append_byte(header, '\n');
	}
	/* These come last, since git stops reading a header at a line that it does not know. */
	for (size_t side = 0; side < 2 && changes_owner(patch); side++) {
		buffer_printf(header, "%s owner %s:", side == 0 ? "old" : "new",
			      user_name(patch->names, patch->net->uids[side]));
		buffer_printf(header, "%s\n", group_name(patch->names, patch->net->gids[side]));
	}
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
	else if (changes_mode(patch))
		buffer_printf(header, "old mode %06o\nnew mode %06o\n", git_mode(patch, 0),
			      git_mode(patch, 1));
	else if (S_ISLNK(git_mode(patch, 0))) /* patch(1) learns from this line that it is a link */
		buffer_printf(header, "index %07" PRId64 "..%07" PRId64 " %06o\n",
			      patch->versions[0].facts.revision, patch->versions[1].facts.revision,
			      S_IFLNK);
	/* git's hash of empty content tells patch(1) to delete the empty file, not create it. */
	if (!exists(patch, 1) && patch->versions[0].facts.size == 0)
		buffer_append(header, BYTES("index e69de29..0000000\n"));
	append_rename_and_owner(patch);
}

/* Whether an action's patch needs a header even where it has no hunks. */
static bool has_header_news(const struct patch *patch)
{
	return patch->net != NULL &&
	       (is_rename(patch) || changes_mode(patch) || changes_owner(patch));
}

/* For a change whose bytes are the same. */
static enum error print_attributes(struct patch *patch)
{
	if (has_header_news(patch) || (S_ISREG(git_mode(patch, 0)) && changes_mode(patch))) {
		append_git_header(patch);
	} else if (patch->net != NULL) {
		buffer_append(&patch->header, BYTES("The times or extended attributes of "));
		append_path(patch, "", 1);
		buffer_append(&patch->header, BYTES(" changed\n"));
	}
	return print_header(patch);
}

static enum error print_directory(struct patch *patch)
{
	if (exists(patch, 0) && exists(patch, 1))
		return print_attributes(patch);
	buffer_printf(&patch->header, "%s directory ", exists(patch, 1) ? "New" : "Deleted");
	append_path(patch, "", 1);
	buffer_append_byte(&patch->header, '\n');
	return print_header(patch);
}

static enum error print_change(struct patch *patch)
{
	enum text_kind kind;
	if (patch->attributes_only)
		return print_attributes(patch);
	TRY(versions_fetch_texts(patch->client, patch->report->converter, patch->versions,
				 patch->texts, &kind));
	if (kind == TEXT_LINES || has_header_news(patch))
		append_git_header(patch);
	if (kind != TEXT_LINES)
		return print_notice(patch, kind == TEXT_BINARY ? "Binary" : "Special");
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
	patch.versions[0].facts = before;
	patch.versions[1].facts = after;
	/* git names the one path twice for a file that comes or goes. */
	if (!exists(&patch, 0))
		patch.paths[0] = patch.paths[1];
	if (!exists(&patch, 1))
		patch.paths[1] = patch.paths[0];
	const enum error error = bytes_ends_with(patch.paths[1], '/') ? print_directory(&patch)
								      : print_change(&patch);
	buffer_free(&patch.texts[0]);
	buffer_free(&patch.texts[1]);
	buffer_free(&patch.header);
	return error;
}

static enum error print_patch(struct patch patch)
{
	const struct reported_version absent = {.revision = VERSION_ABSENT};
	const struct reported_version before = patch.versions[0].facts;
	const struct reported_version after = patch.versions[1].facts;
	if (before.revision == VERSION_COMPACTED)
		return report_text(patch.report, COLOUR_DIM,
				   BYTES("The revision before this one was compacted\n"));
	if (before.revision == VERSION_DROPPED)
		return report_text(patch.report, COLOUR_DIM,
				   BYTES("The version before this one was purged or excluded\n"));
	if (before.revision == VERSION_ABSENT || after.revision == VERSION_ABSENT ||
	    (before.mode & S_IFMT) == (after.mode & S_IFMT))
		return print_versions(patch, before, after);
	TRY(print_versions(patch, before, absent));
	return print_versions(patch, absent, after);
}

enum error patch_print(struct report *report, struct client *client,
		       const struct change_report *delta)
{
	if (bytes_ends_with(delta->path, '/'))
		return OK;
	return print_patch((struct patch){
		.report = report,
		.client = client,
		.attributes_only = delta->facts.status == CHANGE_ATTRIBUTES,
		.versions = {{delta->key, delta->facts.before}, {delta->key, delta->facts.after}},
		.paths = {delta->path, delta->path},
	});
}

enum error patch_print_net(struct report *report, struct client *client, struct id_names *names,
			   const struct action_report *change)
{
	const bool renamed = change->change.status == CHANGE_RENAMED;
	struct patch patch = {
		.report = report,
		.client = client,
		.paths = {renamed ? change->from_path : change->path, change->path},
		.net = &change->change,
		.names = names,
	};
	versions_of_change(change, patch.versions);
	TRY(change_keeps_bytes(client, change, &patch.attributes_only));
	return print_patch(patch);
}
