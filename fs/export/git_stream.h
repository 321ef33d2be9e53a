/*
 * The history as a stream for `git fast-import`. The daemon does not look up users, since their
 * names may lie in its own mount. So its reply is made of parts, each a kind and a number of eight
 * big-endian bytes, and the command puts them together.
 */
#pragma once

#include "fs/virtual/stream.h"

#define GIT_PART_HEAD_SIZE 9

enum git_part {
	GIT_PART_TEXT = 't', /* that many bytes follow */
	GIT_PART_USER = 'u', /* the name of the user with that uid belongs here */
};

/* Blocks. `path` is from the mount's root. */
enum error git_stream_open(struct fs *fs, struct bytes path, struct stream **stream);
