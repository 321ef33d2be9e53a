/*
 * Damages a copy of a store in one place, COUNT times. Whatever can still be read must be right,
 * the rest must be refused, and check must not pass a store that refuses anything.
 */
#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "mvcc/lease.h"
#include "tests/crash/campaign/direct.h"
#include "tests/crash/campaign/process.h"
#include "tests/crash/campaign/verify.h"

#define BLOCK ((size_t)4096)
#define ROUNDS_A_SAMPLE 50

/* A child's exit status. */
enum change_status {
	VERDICT_WRONG = 1,
	VERDICT_UNHURT = 10,
	VERDICT_READABLE, /* though check finds damage */
	VERDICT_PARTLY_REFUSED,
	VERDICT_REFUSED,
	VERDICT_END,
};

struct sample {
	struct model model;
	struct promises promises;
};

static int is_file(const struct dirent *entry)
{
	return entry->d_type == DT_REG;
}

/* Reads one of the store's files that are not empty: the larger, the likelier. */
static struct path choose_file(struct random *random, struct buffer *bytes)
{
	struct dirent **entries;
	struct path path;
	const int count = scandir("store", &entries, is_file, alphasort);
	require(count > 0);
	do {
		path = path_of("store/%s", entries[random_below(random, (uint64_t)count)]->d_name);
		require(read_file(AT_FDCWD, path.text, bytes) == OK);
	} while (bytes->size == 0 || (bytes->size < 4 * BLOCK && random_below(random, 8) != 0));
	for (int i = 0; i < count; i++)
		free(entries[i]);
	free(entries);
	return path;
}

/* Prefers blocks that hold something, the first blocks, and the start of a block. */
static size_t choose_offset(struct random *random, struct bytes file)
{
	while (file.size > 1 && bytes_ends_with(file, 0))
		file.size--;
	const size_t reach = random_below(random, 4) == 0 ? 16 * BLOCK : file.size;
	size_t at = random_below(random, reach < file.size ? reach : file.size);
	if (random_below(random, 2) == 0)
		at = at / BLOCK * BLOCK + at % BLOCK % 160;
	return at;
}

static size_t bytes_left_at(const struct buffer *file, size_t at, size_t wanted)
{
	return file->size - at < wanted ? file->size - at : wanted;
}

static void swap_blocks(struct buffer *file, size_t a, size_t b)
{
	for (size_t i = 0; i < bytes_left_at(file, a > b ? a : b, BLOCK); i++) {
		const uint8_t byte = file->data[a + i];
		file->data[a + i] = file->data[b + i];
		file->data[b + i] = byte;
	}
}

/* Returns what it did. */
static struct path hurt(struct random *random, struct buffer *file)
{
	const size_t at = choose_offset(random, buffer_bytes(file));
	const size_t other = choose_offset(random, buffer_bytes(file)) / BLOCK * BLOCK;
	const size_t block = at / BLOCK * BLOCK;
	switch (random_below(random, 8)) {
	case 0:
		memset(file->data + block, 0, bytes_left_at(file, block, BLOCK));
		return path_of("the block at %zu zeroed", block);
	case 1:
		swap_blocks(file, block, other);
		return path_of("the blocks at %zu and %zu swapped", block, other);
	case 2:
		memmove(file->data + block, file->data + other,
			bytes_left_at(file, block > other ? block : other, BLOCK));
		return path_of("the block at %zu copied to %zu", other, block);
	case 3:
		file->size = random_below(random, 2) == 0 ? at : block;
		return path_of("cut to %zu bytes", file->size);
	case 4:
		for (size_t i = 0, size = bytes_left_at(file, at, 1 + random_below(random, 600));
		     i < size; i++)
			file->data[at + i] = (uint8_t)random_below(random, 256);
		return path_of("noise from byte %zu", at);
	default:
		file->data[at] ^= (uint8_t)(1U << random_below(random, 8));
		return path_of("a bit of byte %zu flipped", at);
	}
}

static struct path damage_store(struct random *random)
{
	struct buffer file = {0};
	const struct path path = choose_file(random, &file);
	const struct path act = hurt(random, &file);
	const int fd = open(path.text, O_WRONLY | O_TRUNC | O_CLOEXEC);
	require(write(fd, file.data, file.size) == (ssize_t)file.size && close(fd) == 0);
	buffer_free(&file);
	return path_of("%s with %s", path.text, act.text);
}

static bool is_refusal(enum error error)
{
	return error == ERR_CORRUPT || error == ERR_FORMAT;
}

static enum error read_everything(struct mvcc *mvcc, const struct sample *sample, long *refusals)
{
	struct lease_info lease;
	struct buffer value = {0};
	TRY(verify_keyspace(mvcc, &sample->model, &sample->promises, refusals));
	if (mvcc_compact_revision(mvcc) != sample->promises.compacted)
		return fail(ERR_WRONG, "the compact revision has moved");
	TRY(lease_describe(mvcc, SAMPLE_LEASE, &lease, NULL, NULL));
	const enum error error =
		unversioned_get(mvcc, UNVERSIONED_INLINE, SAMPLE_UNVERSIONED, &value);
	const bool right = error == OK && bytes_equal(buffer_bytes(&value), SAMPLE_UNVERSIONED);
	buffer_free(&value);
	*refusals += is_refusal(error);
	if (!right && !is_refusal(error))
		return fail(ERR_WRONG, "the note is wrong or missing");
	struct store_status status;
	store_status(mvcc_store(mvcc), &status);
	if (*refusals > 0 && (status.alarms & ALARM_CORRUPT) == 0)
		return fail(ERR_WRONG, "reads are refused, but there is no CORRUPT alarm");
	return OK;
}

/* Writing may be refused too, but must not crash, nor make wrong data of damaged data. */
static enum error write_on(struct mvcc *mvcc, struct sample *sample, struct random *random)
{
	struct buffer scratch = {0};
	long refusals = 0;
	enum error error = OK;
	for (int i = 0; error == OK && i < 4; i++) {
		const struct step step = model_step(&sample->model, random);
		error = direct_step(mvcc, &step, &scratch);
	}
	buffer_free(&scratch);
	(void)mvcc_compact(mvcc, SAMPLE_COMPACTED + 10);
	(void)store_defrag(mvcc_store(mvcc), NULL);
	return verify_keyspace(mvcc, &sample->model, &sample->promises, &refusals);
}

static enum error judge(struct sample *sample, struct random *random, enum change_status *verdict)
{
	const enum error checked = verify_check("store");
	struct mvcc *mvcc;
	long refusals = 0;
	if (checked != OK && !is_refusal(checked))
		return checked;
	enum error error =
		mvcc_open(&(struct mvcc_config){.store = {.path = "store", .create = true}}, &mvcc);
	if (error != OK) {
		*verdict = VERDICT_REFUSED;
		return is_refusal(error) && checked != OK ? OK : error_context(error, "opening");
	}
	TRY(read_everything(mvcc, sample, &refusals));
	if (checked == OK && refusals > 0)
		return fail(ERR_WRONG, "check passes, but reads are refused");
	TRY(error_context(write_on(mvcc, sample, random), "after more writes"));
	error = mvcc_close(mvcc);
	*verdict = refusals > 0	   ? VERDICT_PARTLY_REFUSED
		   : checked != OK ? VERDICT_READABLE
				   : VERDICT_UNHURT;
	return checked == OK ? error_context(error, "check passes, but closing fails") : OK;
}

static enum error try_damage(struct sample *sample, struct random *random, long tally[VERDICT_END])
{
	int status;
	copy_directory("sample", "store");
	const struct path act = damage_store(random);
	const pid_t pid = fork();
	require(pid >= 0);
	if (pid == 0) {
		enum change_status verdict = VERDICT_WRONG;
		const enum error error = judge(sample, random, &verdict);
		if (error != OK)
			warnx("%s", error_message(error));
		_exit(error == OK ? (int)verdict : VERDICT_WRONG);
	}
	TRY(error_context(process_wait(pid, &status), "%s", act.text));
	if (status < VERDICT_UNHURT || status >= VERDICT_END)
		return fail(ERR_WRONG, "%s", act.text);
	tally[status]++;
	return OK;
}

enum error campaign_damage(struct campaign *campaign)
{
	struct sample sample = {0};
	long tally[VERDICT_END] = {0};
	long failures = 0;
	for (long round = 0; round < campaign->count; round++) {
		if (round % ROUNDS_A_SAMPLE == 0) {
			model_free(&sample.model);
			sample.promises = direct_sample("sample", &sample.model, &campaign->random,
							round / ROUNDS_A_SAMPLE % 2 == 1);
		}
		const enum error error = try_damage(&sample, &campaign->random, tally);
		if (error != OK)
			warnx("corruption %ld: %s", round + 1, error_message(error));
		failures += error != OK;
	}
	model_free(&sample.model);
	printf("%ld corruptions: %ld hit nothing in use, %ld were found by check alone, %ld made "
	       "some "
	       "reads fail, %ld kept the store from opening\n",
	       campaign->count, tally[VERDICT_UNHURT], tally[VERDICT_READABLE],
	       tally[VERDICT_PARTLY_REFUSED], tally[VERDICT_REFUSED]);
	if (tally[VERDICT_UNHURT] == campaign->count)
		return fail(ERR_WRONG, "no corruption was noticed");
	return failures == 0 ? OK : fail(ERR_WRONG, "%ld went wrong", failures);
}
