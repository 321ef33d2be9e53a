/* @lease/ID: a lease's time to live and its keys. touch renews it, and rm revokes it. */
#include <dirent.h>
#include <inttypes.h>

#include "fs/commands/kv/leases.h"
#include "fs/commands/kv/wire.h"
#include "fs/entries/table.h"
#include "fs/text/escape.h"

static enum error id_of_name(struct bytes name, int64_t *id)
{
	return lease_name_parse(name, id) == OK ? OK : ERR_NOT_FOUND;
}

static void add_key_line(void *lines, struct bytes key)
{
	buffer_append(lines, BYTES("key "));
	escape_c(key, lines);
	buffer_append_byte(lines, '\n');
}

static enum error render(struct virtual_node *file, struct buffer *out)
{
	int64_t id = 0;
	TRY(id_of_name(file->argument, &id));
	struct lease_info info = {0};
	struct buffer keys = {0};
	enum error error = leases_describe(file->node.fs, id, &info, add_key_line, &keys);
	if (error == OK)
		error = buffer_status(&keys);
	buffer_printf(out, "ttl %" PRId64 "\ngranted_ttl %" PRId64 "\n", info.remaining_seconds,
		      info.granted_seconds);
	buffer_append(out, buffer_bytes(&keys));
	buffer_free(&keys);
	return error;
}

static enum error renew(struct virtual_node *file)
{
	int64_t id = 0;
	struct lease_info info;
	TRY(id_of_name(file->argument, &id));
	return leases_renew(file->node.fs, id, &info);
}

static const struct virtual_kind lease_file = {
	.name = "@lease/ID",
	.render = render,
	.touch = renew,
};

static enum error lookup(struct virtual_node *directory, struct bytes name, struct node **found)
{
	struct fs *fs = directory->node.fs;
	int64_t id = 0;
	struct lease_info info;
	TRY(id_of_name(name, &id));
	TRY(leases_describe(fs, id, &info, NULL, NULL));
	const struct lease_name canonical = lease_name_of(id);
	return virtual_open(fs, &lease_file, bytes_of_string(canonical.text), found);
}

static void add_name(void *listing, int64_t id)
{
	const struct lease_name name = lease_name_of(id);
	listing_add(listing, bytes_of_string(name.text), DT_REG);
}

static enum error list(struct virtual_node *directory, struct listing *listing)
{
	return leases_each(directory->node.fs, add_name, listing);
}

/* touch(1) tries to create what is missing. It should say that the lease is gone. */
static enum error make(struct virtual_node *directory, const struct caller *caller,
		       struct bytes name, const struct new_entry *entry, struct node **made)
{
	(void)directory;
	(void)caller;
	(void)name;
	(void)made;
	return entry->opening ? ERR_NOT_FOUND : ERR_NOT_PERMITTED;
}

static enum error revoke_named(struct virtual_node *directory, const struct caller *caller,
			       struct bytes name, bool is_directory)
{
	int64_t id = 0;
	if (is_directory)
		return ERR_NOT_DIRECTORY;
	TRY(id_of_name(name, &id));
	return leases_revoke(directory->node.fs, caller, id);
}

const struct virtual_kind entry_lease = {
	.name = "@lease",
	.lookup = lookup,
	.list = list,
	.make = make,
	.remove = revoke_named,
};
