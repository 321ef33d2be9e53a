/* A keyspace for one test, and short ways to change it and to say what it holds. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>

#include "mvcc/history.h"
#include "mvcc/lease.h"
#include "mvcc/replica.h"
#include "mvcc/tag.h"

/* Both define `fail`. */
#undef fail
#include <cmocka.h>

#define assert_ok(call) assert_error(call, OK)
#define assert_error(call, code) keyspace_expect(call, code, __FILE__, __LINE__)
#define ALL_KEYS ((struct key_range){BYTES("\0"), BYTES("\0")})

struct keyspace {
	struct mvcc_config config;
	struct mvcc *mvcc;
	char directory[256];
	struct buffer text;
};

void keyspace_expect(enum error got, enum error wanted, const char *file, int line);

/* cmocka fixtures; the state is a struct keyspace. */
int keyspace_in_memory(void **state);
int keyspace_on_disk(void **state);
int keyspace_remove(void **state);
#define MEMORY_TEST(test) cmocka_unit_test_setup_teardown(test, keyspace_in_memory, keyspace_remove)
#define DISK_TEST(test) cmocka_unit_test_setup_teardown(test, keyspace_on_disk, keyspace_remove)

void keyspace_close(struct keyspace *keyspace);
void keyspace_reopen(struct keyspace *keyspace);

/*
 * Applies operations as one change. They are words: "a=1" puts, "a=1@7" does so with lease 7, "-a"
 * deletes, and "-a..c" deletes a range. `view` may be NULL for the live one.
 */
enum error keyspace_try(struct keyspace *keyspace, struct view *view, const char *operations,
			struct change change, struct outcome *outcome);

/* Applies changes that semicolons separate, each of which must work. */
void keyspace_play(struct keyspace *keyspace, const char *changes);

/* These last until the next of them. */
const char *keyspace_shown(struct keyspace *keyspace, struct view *view); /* "a=1 b=2" */
const char *keyspace_at(struct keyspace *keyspace, int64_t revision);	  /* likewise */
const char *keyspace_rows(struct keyspace *keyspace);			  /* "2:a=1 3:-a" */
bool keyspace_print_row(void *text, const struct record *record);

/* Waits for the keyspace's own thread to bring the rows to that. */
void keyspace_await_rows(struct keyspace *keyspace, const char *rows);

/* A seeded source of numbers below `bound`. */
uint32_t keyspace_random(uint64_t *seed, size_t bound);

/* The number in an environment variable, if it is set. */
uint64_t keyspace_setting(const char *variable, uint64_t otherwise);
