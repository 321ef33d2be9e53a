/* fnmatch compares each name. This file adds what git puts around it: !, slashes and **. */
#include "mvcc/ignore_pattern.h"

#include <fnmatch.h>

#define NAME_SIZE_MAX                                                                              \
	4096 /* of a longer name, which only a raw key can have, the end is compared */

static size_t backslashes_before(struct bytes line, size_t end)
{
	size_t count = 0;
	while (count < end && line.data[end - count - 1] == '\\')
		count++;
	return count;
}

/* Takes the first name off a path or a glob. */
static struct bytes take_name(struct bytes *rest)
{
	const struct bytes name = bytes_of(rest->data, bytes_find(*rest, '/'));
	*rest = bytes_after(*rest, name.size + (name.size < rest->size));
	return name;
}

/* fnmatch would take a [ that is never closed for itself, where git matches nothing. */
static bool has_open_bracket(struct bytes name)
{
	for (size_t i = 0; i < name.size; i++) {
		if (name.data[i] == '\\')
			i++;
		else if (name.data[i] == '[' &&
			 bytes_find(bytes_after(name, i), ']') == name.size - i)
			return true;
	}
	return false;
}

static enum error check_names(struct bytes glob)
{
	if (glob.size == 0 || bytes_ends_with(glob, '/'))
		return fail(ERR_INVALID, "it lacks a name");
	while (glob.size > 0) {
		const struct bytes name = take_name(&glob);
		if (name.size == 0 || bytes_equal(name, BYTES(".")) ||
		    bytes_equal(name, BYTES("..")))
			return fail(ERR_INVALID, "no path has // or . or .. in it; a / at the "
						 "start stands for the mount's root");
		if (backslashes_before(name, name.size) % 2 != 0)
			return fail(ERR_INVALID, "a name in it ends with a backslash");
		if (has_open_bracket(name))
			return fail(ERR_INVALID,
				    "a [ in it is not closed; write \\[ for the character itself");
	}
	return OK;
}

enum error ignore_pattern_parse(struct bytes line, struct ignore_pattern *pattern)
{
	if (line.size > IGNORE_PATTERN_MAX)
		return fail(ERR_INVALID, "it is longer than %d bytes", IGNORE_PATTERN_MAX);
	if (bytes_find(line, '\n') < line.size || bytes_find(line, '\0') < line.size)
		return fail(ERR_INVALID, "it is not one line of text");
	if (bytes_has_prefix(line, BYTES("#")))
		return fail(ERR_INVALID,
			    "it is a comment; write \\# for a name that starts with #");
	while (bytes_ends_with(line, ' ') && backslashes_before(line, line.size - 1) % 2 == 0)
		line.size--;
	*pattern = (struct ignore_pattern){.negated = bytes_has_prefix(line, BYTES("!"))};
	line = bytes_after(line, pattern->negated);
	pattern->directories_only = bytes_ends_with(line, '/');
	line.size -= pattern->directories_only;
	pattern->anchored = bytes_find(line, '/') < line.size;
	pattern->glob = bytes_after(line, bytes_has_prefix(line, BYTES("/")));
	return check_names(pattern->glob);
}

static bool name_matches(struct bytes glob, struct bytes name)
{
	char glob_text[IGNORE_PATTERN_MAX + 1];
	char name_text[NAME_SIZE_MAX + 1];
	if (name.size > NAME_SIZE_MAX)
		name = bytes_after(name, name.size - NAME_SIZE_MAX);
	if (name.size == 0 || bytes_find(name, '\0') < name.size)
		return false;
	*(char *)mempcpy(glob_text, glob.data, glob.size) = '\0';
	*(char *)mempcpy(name_text, name.data, name.size) = '\0';
	return fnmatch(glob_text, name_text, 0) == 0;
}

static bool is_double_star(struct bytes name)
{
	size_t stars = 0;
	while (stars < name.size && name.data[stars] == '*')
		stars++;
	return stars >= 2 && stars == name.size;
}

/* After a mismatch, only the last ** need take one more name, so the cost stays quadratic. */
static bool path_matches(struct bytes glob, struct bytes path)
{
	bool after_stars = false;
	struct bytes resumed_glob = {0};
	struct bytes resumed_path = {0};
	while (path.size > 0) {
		const bool has_name = glob.size > 0;
		const struct bytes name = take_name(&glob);
		if (has_name && is_double_star(name)) {
			if (glob.size == 0)
				return true;
			after_stars = true;
			resumed_glob = glob;
			resumed_path = path;
		} else if (!has_name || !name_matches(name, take_name(&path))) {
			if (!after_stars)
				return false;
			(void)take_name(&resumed_path);
			glob = resumed_glob;
			path = resumed_path;
		}
	}
	return glob.size == 0;
}

bool ignore_pattern_matches(const struct ignore_pattern *pattern, struct bytes path,
			    bool is_directory)
{
	if (path.size == 0 || (pattern->directories_only && !is_directory))
		return false;
	if (pattern->anchored)
		return path_matches(pattern->glob, path);
	const uint8_t *slash = memrchr(path.data, '/', path.size);
	return name_matches(pattern->glob,
			    bytes_after(path, slash != NULL ? (size_t)(slash - path.data) + 1 : 0));
}
