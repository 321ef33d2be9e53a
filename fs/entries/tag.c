/* @tag/NAME: a symlink to a tagged revision. Removing it untags. */
#include "mvcc/tag.h"

#include <dirent.h>

#include "fs/commands/verb.h"
#include "fs/entries/table.h"
#include "fs/history/revision_lookup.h"

static enum error look_up_tag(struct virtual_node *directory, struct bytes name, struct node **node)
{
	const struct revision_spec spec = {.kind = REVISION_TAG, .tag = name};
	return lookup_revision_link(directory, name, &spec, node);
}

static void add_name(void *listing, struct bytes name, int64_t revision)
{
	(void)revision;
	listing_add(listing, name, DT_LNK);
}

static enum error list_tags(struct virtual_node *directory, struct listing *listing)
{
	return tag_each(directory->node.fs->mvcc, add_name, listing);
}

static enum error remove_tag(struct virtual_node *directory, const struct caller *caller,
			     struct bytes name, bool as_directory)
{
	if (as_directory)
		return ERR_NOT_DIRECTORY;
	struct call call = {
		.fs = directory->node.fs,
		.caller = *caller,
		.arguments = &name,
		.argument_count = 1,
	};
	const enum error error = verb_run(BYTES("untag"), false, &call);
	buffer_free(&call.reply);
	return error;
}

const struct virtual_kind entry_tag = {
	.name = "@tag",
	.lookup = look_up_tag,
	.list = list_tags,
	.remove = remove_tag,
	.shared = true,
};
