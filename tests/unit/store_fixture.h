/* A store in a scratch directory, and the short words in which tests of store/ speak to it. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#undef fail /* error.h has its own */

#include "store/content.h"
#include "store/store.h"

#define SCRATCH_PATH_MAX 256

/* Fails the test with the thread's sentence. */
#define MUST(call) must_succeed(call, #call, __FILE__, __LINE__)
void must_succeed(enum error error, const char *call, const char *file, int line);

/* Fails the test unless the call yields `code`, with `text` in its sentence. */
#define MUST_FAIL(code, text, call) must_fail(call, code, text, __FILE__, __LINE__)
void must_fail(enum error error, enum error code, const char *text, const char *file, int line);

struct store_fixture {
	char root[SCRATCH_PATH_MAX]; /* the scratch directory */
	char path[SCRATCH_PATH_MAX]; /* of the store, inside it */
	struct store_config config;
	struct store *store;
	uint64_t seed;
};

/* For cmocka. Both set-ups open the store; the log is small, so that it wraps often. */
int fixture_on_disk(void **state);
int fixture_in_memory(void **state);
int fixture_end(void **state);

#define ON_DISK(test) cmocka_unit_test_setup_teardown(test, fixture_on_disk, fixture_end)
#define IN_MEMORY(test)                                                                            \
	{                                                                                          \
#test " in memory", test, fixture_in_memory, fixture_end, NULL                     \
	}

void fixture_close(struct store_fixture *fixture);

/* Does nothing to a store in memory. */
void fixture_reopen(struct store_fixture *fixture);

/* Swaps the store for the files that a kill would leave now. They are not opened. */
void fixture_crash(struct store_fixture *fixture);

/* The path of `name` inside `directory`. */
const char *path_in(const char *directory, const char *name, char out[SCRATCH_PATH_MAX]);

void fixture_read_file(const struct store_fixture *fixture, const char *name, struct buffer *out);
void fixture_write_file(const struct store_fixture *fixture, const char *name, struct bytes data);

/* Seeded by REVFS_SEED. */
uint64_t fixture_random(struct store_fixture *fixture, uint64_t bound);
void fixture_fill(struct store_fixture *fixture, uint8_t *out, size_t size);

struct store_status fixture_status(const struct store_fixture *fixture);

/* Rows under a number. Putting yields the ticket. */
uint64_t put_numbered(struct store *store, enum table table, uint64_t number, struct bytes value);
void expect_numbered(struct store *store, enum table table, uint64_t number, struct bytes value);
uint64_t count_rows(struct store *store, enum table table);

/* Stores bytes as a blob, retained once. */
struct value save_blob(struct store *store, struct bytes data);
void retain_blob(struct store *store, uint64_t blob);
void release_blob(struct store *store, uint64_t blob);
void expect_bytes(struct store *store, const struct value *value, struct bytes data);

/* How many things store_check finds hurt. */
size_t count_findings(struct store *store, const uint64_t *blobs, size_t blob_count);
