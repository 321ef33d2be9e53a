/* A keyspace for one test, and short ways to change it and to say what it holds. */
#include "tests/unit/keyspace_support.h"

#include <ftw.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define OPERATIONS_MAX 16
#define PATIENCE_STEPS 6000

void keyspace_expect(enum error got, enum error wanted, const char *file, int line)
{
	if (got != wanted && got != OK)
		print_error("%s\n", error_message(got));
	_assert_int_equal(got, wanted, file, line);
}

static int start(void **state, bool on_disk)
{
	struct keyspace *keyspace = calloc(1, sizeof *keyspace);
	if (keyspace == NULL)
		return -1;
	*state = keyspace;
	keyspace->config.store = (struct store_config){.path = STORE_IN_MEMORY, .create = true};
	if (on_disk) {
		const char *parent = getenv("TMPDIR");
		(void)snprintf(keyspace->directory, sizeof keyspace->directory,
			       "%s/keyspace.XXXXXX", parent != NULL ? parent : "/tmp");
		keyspace->config.store.path = mkdtemp(keyspace->directory);
		assert_non_null(keyspace->config.store.path);
	}
	keyspace_reopen(keyspace);
	return 0;
}

int keyspace_in_memory(void **state)
{
	return start(state, false);
}

int keyspace_on_disk(void **state)
{
	return start(state, true);
}

static int remove_entry(const char *path, const struct stat *stat, int kind, struct FTW *place)
{
	(void)stat;
	(void)kind;
	(void)place;
	return remove(path);
}

int keyspace_remove(void **state)
{
	struct keyspace *keyspace = *state;
	keyspace_close(keyspace);
	const int result = keyspace->directory[0] != '\0' ? nftw(keyspace->directory, remove_entry,
								 8, FTW_DEPTH | FTW_PHYS)
							  : 0;
	buffer_free(&keyspace->text);
	free(keyspace);
	return result;
}

void keyspace_close(struct keyspace *keyspace)
{
	struct mvcc *mvcc = keyspace->mvcc;
	keyspace->mvcc = NULL;
	if (mvcc != NULL)
		assert_ok(mvcc_close(mvcc));
}

void keyspace_reopen(struct keyspace *keyspace)
{
	keyspace_close(keyspace);
	assert_ok(mvcc_open(&keyspace->config, &keyspace->mvcc));
}

/* Takes what comes before `separator` off `rest`, and the separator too. */
static struct bytes take_until(struct bytes *rest, uint8_t separator)
{
	const struct bytes taken = bytes_of(rest->data, bytes_find(*rest, separator));
	*rest = bytes_after(*rest, taken.size + (taken.size < rest->size));
	return taken;
}

static struct operation parse_operation(struct bytes word)
{
	struct operation operation = {.kind = word.data[0] == '-' ? OPERATION_DELETE
								  : OPERATION_PUT};
	if (operation.kind == OPERATION_DELETE) {
		word = bytes_after(word, 1);
		operation.range.key = take_until(&word, '.');
		operation.range.end = bytes_after(word, word.size > 0);
		return operation;
	}
	operation.range.key = take_until(&word, '=');
	operation.value = value_of_bytes(take_until(&word, '@'));
	operation.lease = word.size > 0 ? strtoll((const char *)word.data, NULL, 10) : 0;
	return operation;
}

static enum error try_words(struct keyspace *keyspace, struct view *view, struct bytes words,
			    struct change change, struct outcome *outcome)
{
	struct operation operations[OPERATIONS_MAX];
	change.operations = operations;
	while (words.size > 0) {
		const struct bytes word = take_until(&words, ' ');
		assert_true(change.operation_count < OPERATIONS_MAX);
		if (word.size > 0)
			operations[change.operation_count++] = parse_operation(word);
	}
	return view != NULL ? view_apply(view, &change, outcome)
			    : mvcc_apply(keyspace->mvcc, &change, outcome);
}

enum error keyspace_try(struct keyspace *keyspace, struct view *view, const char *operations,
			struct change change, struct outcome *outcome)
{
	struct outcome unread;
	return try_words(keyspace, view, bytes_of_string(operations), change,
			 outcome != NULL ? outcome : &unread);
}

void keyspace_play(struct keyspace *keyspace, const char *changes)
{
	struct outcome outcome;
	for (struct bytes rest = bytes_of_string(changes); rest.size > 0;)
		assert_ok(try_words(keyspace, NULL, take_until(&rest, ';'), (struct change){0},
				    &outcome));
}

static void print_change(struct buffer *text, const struct record *record)
{
	buffer_append(text, record->tombstone ? BYTES("-") : BYTES(""));
	buffer_append(text, record->key);
	if (record->tombstone)
		return;
	buffer_append_byte(text, '=');
	if (record->value.blob != 0)
		buffer_printf(text, "(%" PRIu64 ")", record->value.size);
	else
		buffer_append(text, bytes_of(record->value.data, record->value.size));
}

static bool print_pair(void *context, const struct record *record)
{
	struct buffer *text = context;
	buffer_append(text, text->size > 0 ? BYTES(" ") : BYTES(""));
	print_change(text, record);
	return true;
}

bool keyspace_print_row(void *context, const struct record *record)
{
	struct buffer *text = context;
	buffer_printf(text, "%s%" PRId64 ":", text->size > 0 ? " " : "", record->at.main);
	print_change(text, record);
	return true;
}

const char *keyspace_shown(struct keyspace *keyspace, struct view *view)
{
	buffer_clear(&keyspace->text);
	assert_ok(view_range(view, ALL_KEYS, 0, print_pair, &keyspace->text, NULL));
	return buffer_string(&keyspace->text);
}

const char *keyspace_at(struct keyspace *keyspace, int64_t revision)
{
	struct view *view;
	assert_ok(view_open(keyspace->mvcc, VIEW_SNAPSHOT, revision, &view));
	const char *shown = keyspace_shown(keyspace, view);
	view_close(view);
	return shown;
}

const char *keyspace_rows(struct keyspace *keyspace)
{
	buffer_clear(&keyspace->text);
	assert_ok(history_scan(keyspace->mvcc, (struct revision){0}, INT64_MAX, FORWARD,
			       keyspace_print_row, &keyspace->text));
	return buffer_string(&keyspace->text);
}

void keyspace_await_rows(struct keyspace *keyspace, const char *rows)
{
	for (int i = 0; i < PATIENCE_STEPS && strcmp(keyspace_rows(keyspace), rows) != 0; i++)
		(void)usleep(5000);
	assert_string_equal(keyspace_rows(keyspace), rows);
}

uint32_t keyspace_random(uint64_t *seed, size_t bound)
{
	*seed = *seed * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
	return (uint32_t)((*seed >> 32) * bound >> 32);
}

uint64_t keyspace_setting(const char *variable, uint64_t otherwise)
{
	const char *text = getenv(variable);
	return text != NULL ? strtoull(text, NULL, 10) : otherwise;
}
