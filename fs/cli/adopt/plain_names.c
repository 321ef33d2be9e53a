/* Listing a tree's directory, and undoing the escapes that a disk does not need. */
#include "fs/cli/adopt/plain_names.h"

#include <stdlib.h>

#include "fs/text/limits.h"
#include "fs/tree/directory.h"

static int compare_names(const void *a, const void *b)
{
	return strcmp(((const struct plain_name *)a)->plain, ((const struct plain_name *)b)->plain);
}

bool plain_names_have(const struct plain_names *names, const char *plain)
{
	return names->count > 0 &&
	       bsearch(&(struct plain_name){.plain = plain}, names->names, names->count,
		       sizeof *names->names, compare_names) != NULL;
}

static bool is_escaped(const char *shown)
{
	return strncmp(shown, "@%", 2) == 0;
}

/*
 * Sets `own` to the name's own spelling, or empties it if the name keeps its escape: because it is
 * no valid name, or because another entry shows with that spelling and keeps it.
 */
static enum error find_spelling(struct inode *directory, const struct plain_names *names,
				const char *shown, struct buffer *own)
{
	const struct tree *tree = directory->tree;
	buffer_clear(own);
	if (!is_escaped(shown))
		return OK;
	TRY(directory_prefix(directory, own));
	const size_t start = own->size;
	TRY(component_of_name(tree->fs->mvcc, tree->view, bytes_of_string(shown),
			      directory == tree->root, own));
	if (buffer_string(own) == NULL)
		return ERR_NO_MEMORY;
	own->size -= start;
	const char *text = memmove(own->data, own->data + start, own->size + 1);
	if (text[0] != '@' || own->size > NAME_SIZE_MAX || strlen(text) != own->size)
		own->size = 0;
	if (own->size == 0 || !plain_names_have(names, text))
		return OK;
	struct buffer other = {0};
	const enum error error = find_spelling(directory, names, text, &other);
	if (other.size == 0)
		own->size = 0;
	buffer_free(&other);
	return error;
}

/* Appends that spelling, or nothing, and a NUL. */
static enum error append_unescaped(struct inode *directory, const char *shown,
				   struct plain_names *names)
{
	struct buffer own = {0};
	const enum error error = find_spelling(directory, names, shown, &own);
	buffer_append(&names->unescaped, buffer_bytes(&own));
	buffer_append_byte(&names->unescaped, '\0');
	buffer_free(&own);
	return error != OK ? error : buffer_status(&names->unescaped);
}

static enum error unescape(struct inode *directory, struct plain_names *names)
{
	for (size_t i = 0; i < names->count; i++)
		if (is_escaped(names->names[i].shown))
			TRY(append_unescaped(directory, names->names[i].shown, names));
	const char *next = (const char *)names->unescaped.data;
	if (next == NULL)
		return OK;
	for (size_t i = 0; i < names->count; i++) {
		if (!is_escaped(names->names[i].shown))
			continue;
		if (next[0] != '\0')
			names->names[i].plain = next;
		next += strlen(next) + 1;
	}
	qsort(names->names, names->count, sizeof *names->names, compare_names);
	return OK;
}

enum error plain_names_list(struct inode *directory, struct plain_names *names)
{
	TRY(directory_list(&directory->node, NULL, &names->listing));
	const char *entries = (const char *)names->listing.entries.data;
	const size_t size = names->listing.entries.size;
	size_t count = 0;
	for (size_t at = 0; at < size; at += strlen(entries + at + 1) + 2)
		count++;
	if (count == 0)
		return OK;
	names->names = calloc(count, sizeof *names->names);
	if (names->names == NULL)
		return ERR_NO_MEMORY;
	for (size_t at = 0; at < size; at += strlen(entries + at + 1) + 2)
		names->names[names->count++] =
			(struct plain_name){entries + at + 1, entries + at + 1};
	qsort(names->names, names->count, sizeof *names->names, compare_names);
	return unescape(directory, names);
}

void plain_names_free(struct plain_names *names)
{
	free(names->names);
	buffer_free(&names->listing.entries);
	buffer_free(&names->unescaped);
}
