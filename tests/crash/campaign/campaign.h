/*
 * What the campaigns share. A campaign fails with an error message when the product breaks a
 * promise; when the test's own machinery fails, `require` ends the program.
 */
#pragma once

#include <err.h>
#include <limits.h>

#include "store/base/buffer.h"

/* The product gave wrong data or broke a promise, as opposed to reporting an error. */
#define ERR_WRONG ERR_NOT_PERMITTED

#define require(condition)                                                                         \
	((condition) ? (void)0 : err(2, "%s:%d: %s", __FILE__, __LINE__, #condition))

struct random {
	uint64_t state;
};

uint64_t scramble(uint64_t number);
uint32_t random_below(struct random *random, uint64_t bound);

/* A campaign works in the current directory, which is empty. */
struct campaign {
	struct random random;
	long count;
	const char *variant; /* the campaign's own word from the command line, or "" */
	const char *revfs;
	const char *shim;
	const char *clock_shim;
};

enum error campaign_kills(struct campaign *campaign);
enum error campaign_power(struct campaign *campaign);
enum error campaign_faults(struct campaign *campaign);
enum error campaign_mount_faults(struct campaign *campaign);
enum error campaign_damage(struct campaign *campaign);
enum error campaign_packing(struct campaign *campaign);
enum error campaign_salvage(struct campaign *campaign);
enum error campaign_soak(struct campaign *campaign);

struct path {
	char text[PATH_MAX];
};

struct path path_of(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Replaces the contents of `out`. */
enum error read_file(int at, const char *path, struct buffer *out);

/* Neither minds if there is nothing at `path` or `to`. A copy is of a flat directory. */
void remove_tree(const char *path);
void copy_directory(const char *from, const char *to);
