/* The names of users and groups. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "fs/text/escape.h"

#define ID_NAMES_CACHED 8

struct id_name {
	bool known;
	uint32_t id;
	struct shown name;
};

/* A cache, since each lookup reads a file. Zero it first. */
struct id_names {
	struct id_name users[ID_NAMES_CACHED];
	struct id_name groups[ID_NAMES_CACHED];
};

/*
 * The name, escaped for a terminal; else the number; or "-" for AUTHOR_UNKNOWN. It is valid until
 * the next call.
 */
const char *user_name(struct id_names *names, uint32_t uid);
const char *group_name(struct id_names *names, uint32_t gid);
