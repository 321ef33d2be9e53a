/* One line of a .gitignore file, matched against paths whose names are separated by slashes. */
#pragma once

#include "store/base/bytes.h"
#include "store/base/error.h"

#define IGNORE_PATTERN_MAX 1024

/* It borrows the line. */
struct ignore_pattern {
	struct bytes glob; /* without the marks below, and without spaces at its end */
	bool negated;	   /* ! at its start */
	bool anchored;	   /* a slash before its end: it matches whole paths, and not names */
	bool directories_only;
};

/* ERR_INVALID if the line could match nothing, as a comment or an empty one. */
enum error ignore_pattern_parse(struct bytes line, struct ignore_pattern *pattern);

/* `path` has no slash at either end. Its directories are not looked at by themselves. */
bool ignore_pattern_matches(const struct ignore_pattern *pattern, struct bytes path,
			    bool is_directory);
