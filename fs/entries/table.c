/* The table of @ entries and the table of verbs. */
#include "fs/entries/table.h"

#include <dirent.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "fs/entries/entries.h"
#include "fs/text/words.h"
#include "fs/virtual/shared.h"

static const struct virtual_kind *const entries[] = {
	&entry_at,     &entry_counter, &entry_ctl, &entry_diff,	 &entry_history,
	&entry_inline, &entry_lease,   &entry_log, &entry_meta,	 &entry_metrics,
	&entry_rev,    &entry_tag,     &entry_txn, &entry_watch,
};

static const struct verb *const verb_families[] = {
	store_verbs, history_verbs, txn_verbs, watch_verbs, kv_verbs,
};

static size_t position_of(const struct virtual_kind *kind)
{
	size_t position = 0;
	while (position < COUNT_OF(entries) && entries[position] != kind)
		position++;
	return position;
}

bool table_lists(const struct virtual_kind *kind)
{
	return position_of(kind) < COUNT_OF(entries);
}

void *virtual_state(struct fs *fs, const struct virtual_kind *kind)
{
	return table_lists(kind) ? fs->views->states[position_of(kind)] : NULL;
}

static void stop_entries(struct fs *fs, size_t started)
{
	struct views *views = fs->views;
	while (started-- > 0)
		if (entries[started]->stop != NULL)
			entries[started]->stop(fs, views->states[started]);
	waiting_room_close(fs, &views->waiting);
	hash_table_free(&views->directories);
	free(views);
	fs->views = NULL;
}

enum error entries_start(struct fs *fs)
{
	struct views *views = calloc(1, sizeof *views + COUNT_OF(entries) * sizeof(void *));
	if (views == NULL)
		return ERR_NO_MEMORY;
	fs->views = views;
	waiting_room_open(&views->waiting);
	enum error error = hash_table_init(&views->directories);
	size_t started = 0;
	while (error == OK && started < COUNT_OF(entries)) {
		if (entries[started]->start != NULL)
			error = entries[started]->start(fs, &views->states[started]);
		if (error == OK)
			started++;
	}
	if (error != OK)
		stop_entries(fs, started);
	return error;
}

void entries_stop(struct fs *fs)
{
	if (fs->views != NULL)
		stop_entries(fs, COUNT_OF(entries));
}

enum error entries_lookup(struct fs *fs, const struct caller *caller, struct bytes name,
			  struct node **found)
{
	for (size_t i = 0; i < COUNT_OF(entries); i++) {
		if (!bytes_equal(name, bytes_of_string(entries[i]->name)))
			continue;
		if (!views_admit(fs, caller->uid))
			return ERR_DENIED;
		return virtual_open(fs, entries[i], BYTES(""), found);
	}
	return ERR_NOT_FOUND;
}

void entries_list(struct listing *listing)
{
	for (size_t i = 0; i < COUNT_OF(entries); i++)
		listing_add(listing, bytes_of_string(entries[i]->name),
			    entries[i]->lookup != NULL ? DT_DIR : DT_REG);
}

enum error views_note_error(struct fs *fs, enum error error)
{
	if (error != OK)
		(void)snprintf(fs->views->last_error, sizeof fs->views->last_error, "%s",
			       error_message(error));
	return error;
}

const struct verb *verb_find(struct bytes name)
{
	for (size_t i = 0; i < COUNT_OF(verb_families); i++)
		for (const struct verb *verb = verb_families[i]; verb->name != NULL; verb++)
			if (text_is(name, verb->name))
				return verb;
	return NULL;
}

void verbs_of_ctl(struct bytes prefix, struct buffer *names)
{
	const char *separator = "";
	for (size_t i = 0; i < COUNT_OF(verb_families); i++) {
		for (const struct verb *verb = verb_families[i]; verb->name != NULL; verb++) {
			if (!verb->in_ctl || prefix.size > strlen(verb->name) ||
			    (prefix.size > 0 &&
			     strncasecmp(verb->name, (const char *)prefix.data, prefix.size) != 0))
				continue;
			buffer_printf(names, "%s%s", separator, verb->name);
			separator = ", ";
		}
	}
}
