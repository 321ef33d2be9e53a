/*
 * Damages one block of a store and salvages it, COUNT times. The new store must be sound, hold only
 * what the old one held, and lack only what was announced. VARIANT names a store to use in place of
 * the campaign's own.
 */
#include "mvcc/salvage/salvage.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "store/base/numbers.h"
#include "store/engine/lmdb_page.h"
#include "store/record_row.h"
#include "store/tables/log_remains.h"
#include "tests/crash/campaign/inventory.h"
#include "tests/crash/campaign/project.h"
#include "tests/crash/campaign/verify.h"

#define BLOCK 4096
#define SHARE_WANTED 0.97
#define SAMPLES_MIN 4
#define ROUNDS_A_SAMPLE_MAX 125
#define SAMPLE_ATTEMPTS 10

struct announcement {
	enum salvage_loss_kind kind;
	uint64_t key;
	int64_t first;
	int64_t last;
};

struct trial {
	struct random *random;
	struct inventory before;
	struct inventory after;
	struct buffer announcements;
	size_t in_block; /* records in the block, if it is a leaf of the table of revisions */

	long complete;
	long below_share;
	uint64_t outside; /* these two count the records of all rounds */
	uint64_t saved;
	double worst_share;
};

struct harm {
	int file;
	off_t offset;
	size_t size;
	uint8_t sound[BLOCK];
	struct path description;
};

/* A block that holds something. False if the file has none. */
static bool choose_block(struct random *random, struct harm *harm, uint8_t *block)
{
	static const uint8_t zeros[BLOCK];
	const off_t size = lseek(harm->file, 0, SEEK_END);
	for (int tries = 0; size > 0 && tries < 10000; tries++) {
		harm->offset = (off_t)random_below(random, (uint64_t)size) / BLOCK * BLOCK;
		const ssize_t got = pread(harm->file, block, BLOCK, harm->offset);
		require(got > 0);
		harm->size = (size_t)got;
		if (memcmp(block, zeros, harm->size) != 0)
			return true;
	}
	return false;
}

/* The last saves are there, with few later frames or none to show that they were made. */
static void choose_end_of_log(struct random *random, struct harm *harm, size_t segment)
{
	struct log_remains remains;
	struct log_frame frame;
	uint64_t newest = 0;
	const int directory = open("store", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	require(directory >= 0 && log_remains_read(&remains, directory, 0) == OK);
	for (size_t at = LOG_SECTOR; at < remains.log.segment_size; at += LOG_SECTOR) {
		if (log_frame_at(&remains.log, remains.images[segment], at, 0, &frame) &&
		    frame.chain.sequence > newest) {
			newest = frame.chain.sequence;
			harm->offset = (off_t)(at / BLOCK * BLOCK);
		}
	}
	log_remains_free(&remains);
	harm->offset =
		(off_t)excess((uint64_t)harm->offset, random_below(random, 3) * (uint64_t)BLOCK);
	require(close(directory) == 0 &&
		pread(harm->file, harm->sound, BLOCK, harm->offset) == BLOCK);
}

static bool count_record(void *count, enum record_health health, const struct record *record)
{
	(void)record;
	*(size_t *)count += health == RECORD_SOUND;
	return true;
}

static size_t records_in(const struct harm *harm)
{
	const struct page_place place = {
		.tree = TABLE_REVISIONS, .number = (uint64_t)harm->offset / BLOCK, .leaf = true};
	size_t count = 0;
	if (harm->size < BLOCK || page_check(bytes_of(harm->sound, BLOCK), &place) != OK)
		return 0;
	struct row_visit visit = {.visit = count_record, .context = &count};
	for (size_t slot = 0; slot < page_node_count(harm->sound); slot++) {
		const struct page_node node = page_node_at(harm->sound, slot);
		if (node.header.kind == NODE_PLAIN)
			(void)record_row_visit(&visit, node.key,
					       bytes_of(node_data(node), node.header.size));
	}
	row_visit_free(&visit);
	return count;
}

static const char *spoil(struct random *random, const struct harm *harm, uint32_t way,
			 uint8_t *block)
{
	memcpy(block, harm->sound, harm->size);
	switch (way) {
	case 0:
		memset(block, 0, harm->size);
		return "zeroed";
	case 1:
		for (size_t i = 0; i < harm->size; i++)
			block[i] = (uint8_t)random_below(random, 256);
		return "filled with noise";
	case 2:
		require(choose_block(random, &(struct harm){.file = harm->file}, block));
		return "replaced by another";
	default:
		block[random_below(random, way == 3 ? 160 : harm->size)] ^=
			(uint8_t)(1U << random_below(random, 8));
		return "with a bit flipped";
	}
}

static void do_harm(struct random *random, struct harm *harm)
{
	static const char *const others[] = {"chunks", "chunks", "chunks", "log.0",
					     "log.1",  "log.0",	 "log.1",  "format"};
	const char *name;
	for (;;) {
		const uint32_t choice = random_below(random, 3 * COUNT_OF(others));
		name = choice < COUNT_OF(others) ? others[choice] : "data.mdb";
		harm->file = open(path_of("store/%s", name).text, O_RDWR | O_CLOEXEC);
		require(harm->file >= 0);
		if (choose_block(random, harm, harm->sound))
			break;
		require(close(harm->file) == 0);
	}
	/* The first two blocks hold what everything else hangs on, so they get more than their
	 * share. */
	if (harm->size == BLOCK && random_below(random, 12) == 0) {
		harm->offset = harm->offset > 0 ? random_below(random, 2) * BLOCK : 0;
		require(pread(harm->file, harm->sound, BLOCK, harm->offset) == BLOCK);
	}
	if (strncmp(name, "log.", 4) == 0 && random_below(random, 2) == 0)
		choose_end_of_log(random, harm, name[4] == '1');
	uint8_t block[BLOCK] = {0};
	const char *how =
		spoil(random, harm, random_below(random, harm->size < BLOCK ? 2 : 5), block);
	require(pwrite(harm->file, block, harm->size, harm->offset) == (ssize_t)harm->size);
	harm->description =
		path_of("block %jd of %s %s", (intmax_t)harm->offset / BLOCK, name, how);
}

static void undo_harm(const struct harm *harm)
{
	require(pwrite(harm->file, harm->sound, harm->size, harm->offset) == (ssize_t)harm->size);
	require(close(harm->file) == 0);
}

static void take_announcement(void *context, const struct salvage_loss *loss)
{
	struct trial *trial = context;
	const struct announcement taken = {loss->kind, hash_bytes(loss->key, 0), loss->first,
					   loss->last};
	buffer_append(&trial->announcements, bytes_of(&taken, sizeof taken));
	require(!trial->announcements.failed);
}

static bool is_announced(const struct trial *trial, enum salvage_loss_kind kind,
			 const struct listed_record *record)
{
	const struct announcement *all = (const void *)trial->announcements.data;
	for (size_t i = 0; i < trial->announcements.size / sizeof *all; i++) {
		const int64_t at = record->at.main;
		if (all[i].kind == kind &&
		    (kind == LOST_OTHER	    ? true
		     : kind == LOST_END	    ? at > all[i].last
		     : kind == LOST_CHANGES ? all[i].first <= at && at <= all[i].last
					    : all[i].key == record->key && all[i].first == at))
			return true;
	}
	return false;
}

static enum error judge_missing(const struct trial *trial, const struct listed_record *missing)
{
	if (!is_announced(trial, LOST_VERSION, missing) &&
	    !is_announced(trial, LOST_CHANGES, missing) && !is_announced(trial, LOST_END, missing))
		return fail(ERR_WRONG, "a record of revision %" PRId64 " is lost unannounced",
			    missing->at.main);
	size_t count;
	const struct listed_record *saved = inventory_records(&trial->after, &count);
	while (count > 0 && saved[count - 1].key != missing->key)
		count--;
	const struct listed_record *shown = count > 0 ? &saved[count - 1] : NULL;
	if (shown != NULL && !shown->tombstone && revision_compare(shown->at, missing->at) < 0 &&
	    !is_announced(trial, MAYBE_OUTDATED, shown))
		return fail(ERR_WRONG,
			    "revision %" PRId64 " passes for the current version of a key",
			    shown->at.main);
	return OK;
}

static enum error judge_records(const struct trial *trial)
{
	size_t old_count;
	size_t new_count;
	size_t next = 0;
	const struct listed_record *old = inventory_records(&trial->before, &old_count);
	const struct listed_record *saved = inventory_records(&trial->after, &new_count);
	for (size_t i = 0; i < old_count; i++) {
		if (next == new_count || revision_compare(saved[next].at, old[i].at) != 0)
			TRY(judge_missing(trial, &old[i]));
		else if (saved[next++].contents != old[i].contents)
			return fail(ERR_WRONG, "a record of revision %" PRId64 " has changed",
				    old[i].at.main);
	}
	return next == new_count ? OK : fail(ERR_WRONG, "it has a record that the store had not");
}

static enum error salvage_once(struct trial *trial)
{
	const struct salvage_job job = {.report = take_announcement, .context = trial};
	const struct inventory *before = &trial->before;
	const struct inventory *after = &trial->after;
	struct salvage_summary summary;
	remove_tree("new");
	buffer_clear(&trial->announcements);
	TRY(mvcc_salvage("store", "new", &job, &summary));
	TRY(verify_check("new"));
	TRY(inventory_take("new", &trial->after));
	TRY(judge_records(trial));
	if ((after->other_rows != before->other_rows || after->compacted != before->compacted ||
	     after->revision != before->revision) &&
	    !is_announced(trial, LOST_OTHER, &(struct listed_record){0}) &&
	    !is_announced(trial, LOST_END, &(struct listed_record){.at.main = INT64_MAX}))
		return fail(ERR_WRONG, "a tag, a lease, a note or the head differs unannounced");
	trial->complete += summary.loss_count == 0;
	return OK;
}

static void count_share(struct trial *trial)
{
	size_t total;
	size_t saved;
	(void)inventory_records(&trial->before, &total);
	(void)inventory_records(&trial->after, &saved);
	const size_t outside = total > trial->in_block ? total - trial->in_block : 0;
	saved = saved < outside ? saved : outside;
	const double share = outside > 0 ? (double)saved / (double)outside : 1;
	trial->outside += outside;
	trial->saved += saved;
	trial->below_share += share < SHARE_WANTED;
	trial->worst_share = share < trial->worst_share ? share : trial->worst_share;
}

static enum error try_damage(struct trial *trial)
{
	struct harm harm;
	do_harm(trial->random, &harm);
	trial->in_block = records_in(&harm);
	const enum error error = salvage_once(trial);
	undo_harm(&harm);
	if (error == OK)
		count_share(trial);
	return error_context(error, "%s", harm.description.text);
}

static enum error prepare_sample(struct campaign *campaign, struct trial *trial, long number)
{
	/* In this order, the first few cover each trait with and without each other. */
	static const unsigned kinds[] = {1, 2, 4 | PROJECT_UNPADDED, 7,
					 0, 3, 5 | PROJECT_UNPADDED, 6};
	/* After some crashes salvage doubts the log's end, and that would excuse any loss there. */
	for (int attempt = 0; attempt < SAMPLE_ATTEMPTS; attempt++) {
		if (campaign->variant[0] != '\0')
			copy_directory(campaign->variant, "store");
		else
			project_make("store", trial->random,
				     kinds[(size_t)number % COUNT_OF(kinds)]);
		TRY(inventory_take("store", &trial->before));
		const long complete = trial->complete;
		TRY(error_context(salvage_once(trial), "without damage"));
		if (trial->complete > complete) {
			trial->complete = complete;
			return OK;
		}
		if (!is_announced(trial, LOST_END, &(struct listed_record){.at.main = INT64_MAX}))
			break;
	}
	return fail(ERR_WRONG, "a sound store has losses");
}

enum error campaign_salvage(struct campaign *campaign)
{
	struct trial trial = {.random = &campaign->random, .worst_share = 1};
	const long share = (campaign->count + SAMPLES_MIN - 1) / SAMPLES_MIN;
	const long rounds_a_sample = share < ROUNDS_A_SAMPLE_MAX ? share : ROUNDS_A_SAMPLE_MAX;
	long failures = 0;
	for (long round = 0; round < campaign->count; round++) {
		if (round % rounds_a_sample == 0)
			TRY(prepare_sample(campaign, &trial, round / rounds_a_sample));
		const enum error error = try_damage(&trial);
		if (error != OK)
			warnx("damage %ld: %s", round + 1, error_message(error));
		failures += error != OK;
	}
	buffer_free(&trial.before.records);
	buffer_free(&trial.after.records);
	buffer_free(&trial.announcements);
	if (failures > 0)
		return fail(ERR_WRONG, "%ld went wrong", failures);
	const double saved = (double)trial.saved / (double)trial.outside;
	printf("%ld damages: %ld cost nothing; %.2f%% of the records outside the block were saved, "
	       "%.2f%% at worst, and under 97%% in %ld\n",
	       campaign->count, trial.complete, 100 * saved, 100 * trial.worst_share,
	       trial.below_share);
	if (trial.complete == campaign->count)
		return fail(ERR_WRONG, "no damage cost anything");
	return saved >= SHARE_WANTED ? OK : fail(ERR_WRONG, "too few records were saved");
}
