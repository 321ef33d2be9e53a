/* Listing and walking plain directories while other programs change them. */
#include "fs/cli/originals/walk.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/text/escape.h"

#define SORTED_BYTES_MAX ((size_t)1 << 21)

int original_open(int directory, const char *name, int flags)
{
	flags |= O_NOFOLLOW | O_CLOEXEC | O_NOCTTY;
	const int file = openat(directory, name, flags | O_NOATIME);
	return file < 0 && errno == EPERM ? openat(directory, name, flags) : file;
}

bool original_is_gone(int number)
{
	return number == ENOENT || number == ENOTDIR || number == ELOOP || number == ESTALE;
}

int original_open_parent(int root, const char *path, const char **name)
{
	int directory = fcntl(root, F_DUPFD_CLOEXEC, 0);
	for (const char *slash; directory >= 0 && (slash = strchr(path, '/')) != NULL;
	     path = slash + 1) {
		char *component = strndup(path, (size_t)(slash - path));
		const int below = component != NULL ? original_open(directory, component,
								    O_PATH | O_DIRECTORY)
						    : -1;
		const int number = errno;
		free(component);
		(void)close(directory);
		directory = below;
		errno = number;
	}
	*name = path;
	return directory;
}

/* Appends names, each with its NUL, until the listing ends or enough are there. */
static enum error read_names(DIR *listing, struct buffer *names, size_t *count, bool *ended)
{
	while (names->size < SORTED_BYTES_MAX) {
		errno = 0;
		const struct dirent *entry = readdir(listing);
		if (entry == NULL) {
			*ended = true;
			return errno == 0 || errno == ENOENT ? OK : fail_errno("cannot list it");
		}
		if (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0)
			continue;
		buffer_append(names, bytes_of(entry->d_name, strlen(entry->d_name) + 1));
		TRY(buffer_status(names));
		++*count;
	}
	return OK;
}

static int compare_names(const void *a, const void *b)
{
	return strcmp(*(const char *const *)a, *(const char *const *)b);
}

static enum error visit_sorted(const char *names, size_t count,
			       enum error (*visit)(void *context, const char *name), void *context)
{
	const char **sorted = calloc(count, sizeof *sorted);
	if (sorted == NULL)
		return ERR_NO_MEMORY;
	for (size_t i = 0; i < count; i++, names += strlen(names) + 1)
		sorted[i] = names;
	qsort(sorted, count, sizeof *sorted, compare_names);
	enum error error = OK;
	/* A name that was removed and made again meanwhile can be listed twice. */
	for (size_t i = 0; i < count && error == OK; i++)
		if (i == 0 || strcmp(sorted[i], sorted[i - 1]) != 0)
			error = visit(context, sorted[i]);
	free(sorted);
	return error;
}

enum error names_each(int directory, enum error (*visit)(void *context, const char *name),
		      void *context)
{
	const int own = original_open(directory, ".", O_RDONLY | O_DIRECTORY);
	DIR *listing = own >= 0 ? fdopendir(own) : NULL;
	if (listing == NULL) {
		const enum error error = errno == ENOENT ? OK : fail_errno("cannot list it");
		if (own >= 0)
			(void)close(own);
		return error;
	}
	struct buffer names = {0};
	enum error error = OK;
	while (error == OK && listing != NULL) {
		size_t count = 0;
		bool ended = false;
		buffer_clear(&names);
		error = read_names(listing, &names, &count, &ended);
		/*
		 * Closed early, so that a deep walk does not keep a listing's memory at
		 * each level.
		 */
		if (ended) {
			(void)closedir(listing);
			listing = NULL;
		}
		if (error == OK && count > 0)
			error = visit_sorted((const char *)names.data, count, visit, context);
	}
	if (listing != NULL)
		(void)closedir(listing);
	buffer_free(&names);
	return error;
}

enum error path_descend(struct buffer *path, const char *name)
{
	if (path->size > 0)
		buffer_append_byte(path, '/');
	buffer_append(path, bytes_of_string(name));
	return buffer_status(path);
}

struct walk {
	original_visitor *visit;
	void *context;
	int directory;
	struct buffer path; /* after a failure, that of the entry which failed */
};

static enum error visit_name(void *context, const char *name);

static enum error visit_entry(struct walk *walk, const char *name)
{
	const int above = walk->directory;
	struct original original = {above, name, buffer_bytes(&walk->path), {0}};
	if (fstatat(above, name, &original.status, AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT) != 0)
		return original_is_gone(errno) ? OK : fail_errno("cannot examine it");
	TRY(walk->visit(walk->context, &original));
	if (!S_ISDIR(original.status.st_mode))
		return OK;
	const int below = original_open(above, name, O_PATH | O_DIRECTORY);
	if (below < 0)
		return original_is_gone(errno) ? OK : fail_errno("cannot enter it");
	walk->directory = below;
	const enum error error = names_each(below, visit_name, walk);
	walk->directory = above;
	(void)close(below);
	return error;
}

static enum error visit_name(void *context, const char *name)
{
	struct walk *walk = context;
	const size_t size = walk->path.size;
	TRY(path_descend(&walk->path, name));
	TRY(visit_entry(walk, name));
	walk->path.size = size;
	return OK;
}

enum error originals_walk(int root, original_visitor *visit, void *context)
{
	struct walk walk = {.visit = visit, .context = context, .directory = root};
	const enum error error = visit_entry(&walk, ".");
	if (error != OK && error != ERR_INTERRUPTED && walk.path.size > 0)
		(void)error_context(error, "%s", SHOWN(buffer_bytes(&walk.path)));
	buffer_free(&walk.path);
	return error;
}
