/*
 * fill_files STORE FILES VERSIONS [FILES_IN_DIRECTORY]: makes the store that saving those files
 * through a mount would, much sooner. Each save is a revision, with attributes and fsload's bytes.
 */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "mvcc/change.h"
#include "store/base/clock.h"

#define SIZE 256
/* Above the numbers that a mount of the store will allot in a benchmark. */
#define FIRST_FILE_ID (UINT64_C(1) << 24)

static enum error save(struct mvcc *mvcc, long file, long in_directory, struct timespec made)
{
	char key[48];
	uint8_t value[SIZE];
	uint64_t state =
		(uint64_t)(file % in_directory) * 2654435761U + UINT64_C(88172645463325252);
	for (size_t i = 0; i < SIZE; i++) {
		state ^= state << 13;
		state ^= state >> 7;
		state ^= state << 17;
		value[i] = (uint8_t)('0' + (state & 63));
	}
	(void)snprintf(key, sizeof key, "/d%05ld/k%07ld", file / in_directory, file % in_directory);
	const struct timespec now = clock_now(CLOCK_REALTIME);
	const struct operation put = {
		.range.key = bytes_of_string(key),
		.value = value_of_bytes(bytes_of(value, SIZE)),
		.attrs = {.mode = S_IFREG | 0644,
			  .file_id = FIRST_FILE_ID + (uint64_t)file,
			  .atime = made,
			  .mtime = now,
			  .ctime = now},
	};
	struct outcome outcome;
	store_throttle(mvcc_store(mvcc));
	return mvcc_apply(mvcc, &(struct change){.operations = &put, .operation_count = 1},
			  &outcome);
}

int main(int count, char **words)
{
	if (count != 4 && count != 5)
		errx(2, "usage: fill_files STORE FILES VERSIONS [FILES_IN_DIRECTORY]");
	const long files = strtol(words[2], NULL, 10);
	const long versions = strtol(words[3], NULL, 10);
	const long in_directory = count == 5 ? strtol(words[4], NULL, 10) : 1000;
	const struct timespec made = clock_now(CLOCK_REALTIME);
	struct mvcc *mvcc;
	enum error error = mvcc_open(
		&(struct mvcc_config){.store = {.path = words[1], .create = true}}, &mvcc);
	for (long saved = 0; error == OK && saved < files * versions; saved++)
		error = save(mvcc, saved % files, in_directory, made);
	if (error == OK)
		error = mvcc_close(mvcc);
	if (error != OK)
		errx(1, "%s", error_message(error));
	return 0;
}
