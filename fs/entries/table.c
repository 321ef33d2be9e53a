/* The table of @ entries. */
#include "fs/entries/table.h"

#include <dirent.h>
#include <stdlib.h>

#include "fs/entries/entries.h"

static const struct virtual_kind *const entries[] = {
	&entry_at,     &entry_counter, &entry_ctl, &entry_diff,	 &entry_history,
	&entry_inline, &entry_lease,   &entry_log, &entry_meta,	 &entry_metrics,
	&entry_rev,    &entry_tag,     &entry_txn, &entry_watch,
};

struct entries {
	void *states[COUNT_OF(entries)];
};

static size_t position_of(const struct virtual_kind *kind)
{
	size_t position = 0;
	while (position < COUNT_OF(entries) && entries[position] != kind)
		position++;
	return position;
}

void *entry_state(struct fs *fs, const struct virtual_kind *entry)
{
	const size_t position = position_of(entry);
	return position < COUNT_OF(entries) ? fs->entries->states[position] : NULL;
}

static void stop_entries(struct fs *fs, size_t started)
{
	while (started-- > 0)
		if (entries[started]->stop != NULL)
			entries[started]->stop(fs, fs->entries->states[started]);
	free(fs->entries);
	fs->entries = NULL;
}

enum error entries_start(struct fs *fs)
{
	fs->entries = calloc(1, sizeof *fs->entries);
	if (fs->entries == NULL)
		return ERR_NO_MEMORY;
	enum error error = OK;
	size_t started = 0;
	while (error == OK && started < COUNT_OF(entries)) {
		if (entries[started]->start != NULL)
			error = entries[started]->start(fs, &fs->entries->states[started]);
		if (error == OK)
			started++;
	}
	if (error != OK)
		stop_entries(fs, started);
	return error;
}

void entries_stop(struct fs *fs)
{
	if (fs->entries != NULL)
		stop_entries(fs, COUNT_OF(entries));
}

enum error entries_lookup(struct fs *fs, const struct caller *caller, struct bytes name,
			  struct node **found)
{
	for (size_t i = 0; i < COUNT_OF(entries); i++) {
		if (!bytes_equal(name, bytes_of_string(entries[i]->name)))
			continue;
		if (!virtual_admits(fs, entries[i], caller->uid))
			return ERR_DENIED;
		return virtual_open_in_root(fs, entries[i], found);
	}
	return ERR_NOT_FOUND;
}

void entries_list(const struct fs *fs, const struct caller *caller, struct listing *listing)
{
	for (size_t i = 0; i < COUNT_OF(entries); i++)
		if (virtual_admits(fs, entries[i], caller->uid))
			listing_add(listing, bytes_of_string(entries[i]->name),
				    entries[i]->lookup != NULL ? DT_DIR : DT_REG);
}
