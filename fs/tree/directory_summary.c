/* A directory's link count and times, which follow from its entries and are in no record. */
#include "fs/text/paths.h"
#include "fs/tree/directory.h"
#include "fs/tree/edit.h"
#include "mvcc/history.h"
#include "store/base/clock.h"

#define NANOSECONDS 1000000000
#define KEYS_PER_PAUSE 4096
#define SHORT_FORM_SIZE 24 /* without the seconds of an mtime before 1970 or after 2554 */

struct summary {
	size_t prefix_size;
	bool in_root;
	bool in_bare;
	uint32_t subdirectories;
	int64_t changed;      /* the latest revision in which an entry came or went */
	size_t budget;	      /* how many more keys to visit before a pause */
	struct buffer resume; /* the key to go on from after it */
};

static size_t add_key(void *context, const struct key_state *state)
{
	struct summary *summary = context;
	if (summary->budget-- == 0) {
		buffer_append(&summary->resume, state->key);
		return WALK_STOP;
	}
	const struct bytes rest = bytes_after(state->key, summary->prefix_size);
	const size_t size = bytes_find(rest, '/');
	const size_t past_subtree = summary->prefix_size + size + 1;
	if (rest.size == 0)
		return WALK_NEXT;
	if (summary->in_root && bytes_has_prefix(rest, BYTES(LOCKS_COMPONENT "/")))
		return past_subtree;
	/* The keys that start with a slash lie outside @bare. */
	if (summary->in_bare && size == 0)
		return past_subtree;
	/* A subdirectory came with its first key. */
	if (state->create_revision > summary->changed)
		summary->changed = state->create_revision;
	if (size == rest.size)
		return WALK_NEXT;
	summary->subdirectories++;
	return past_subtree;
}

static uint64_t nanoseconds_of(struct timespec time)
{
	return (uint64_t)time.tv_sec * NANOSECONDS + (uint64_t)time.tv_nsec;
}

static struct timespec time_of(uint64_t nanoseconds)
{
	return (struct timespec){(time_t)(nanoseconds / NANOSECONDS),
				 (long)(nanoseconds % NANOSECONDS)};
}

struct unversioned directory_times_encode(const struct inode *directory, struct timespec mtime,
					  struct timespec ctime, struct stored_times *memory)
{
	be64_store(memory->name, directory->attrs.file_id);
	be64_store(memory->value + 8, nanoseconds_of(mtime));
	be64_store(memory->value + 16, nanoseconds_of(ctime));
	be64_store(memory->value + SHORT_FORM_SIZE, (uint64_t)mtime.tv_sec);
	const bool fits = time_of(nanoseconds_of(mtime)).tv_sec == mtime.tv_sec;
	return (struct unversioned){
		.kind = UNVERSIONED_DIRECTORY_TIMES,
		.name = bytes_of(memory->name, sizeof memory->name),
		.value = bytes_of(memory->value, fits ? SHORT_FORM_SIZE : sizeof memory->value)};
}

void directory_times_set_revision(const struct unversioned *times, int64_t revision)
{
	be64_store((uint8_t *)times->value.data, (uint64_t)revision);
}

/* Stores the times that the index gave, so that a compaction does not change them. */
static void store_times(const struct inode *directory)
{
	const struct tree *tree = directory->tree;
	struct stored_times memory;
	if (!tree->live || !tree->writable)
		return;
	const struct unversioned times = directory_times_encode(directory, directory->attrs.mtime,
								directory->attrs.ctime, &memory);
	directory_times_set_revision(&times, tree->seen);
	/* Looking at a directory must not use up the disk's last space, or fail for lack of it. */
	if (store_has_room(mvcc_store(tree->fs->mvcc), STORE_ROW_COST))
		(void)unversioned_write(tree->fs->mvcc, &times);
}

static struct timespec load_mtime(struct bytes value)
{
	const uint64_t nanoseconds = be64_load(value.data + 8);
	if (value.size < SHORT_FORM_SIZE + sizeof(uint64_t))
		return time_of(nanoseconds);
	/* The nanoseconds have wrapped around, and so does this product. */
	const uint64_t seconds = be64_load(value.data + SHORT_FORM_SIZE);
	return (struct timespec){(time_t)seconds, (long)(nanoseconds - seconds * NANOSECONDS)};
}

/* Uses the stored times, if nothing has happened to the directory since they were stored. */
static enum error load_stored_times(struct inode *directory, int64_t changed)
{
	struct stored_times stored;
	struct buffer value = {0};
	be64_store(stored.name, directory->attrs.file_id);
	const enum error error =
		unversioned_get(directory->tree->fs->mvcc, UNVERSIONED_DIRECTORY_TIMES,
				bytes_of(stored.name, sizeof stored.name), &value);
	const int64_t revision =
		error == OK && value.size >= SHORT_FORM_SIZE ? (int64_t)be64_load(value.data) : 0;
	/* A file that came and went unsaved moved the times, and made no revision. */
	const bool after_record =
		revision > directory->revision ||
		(revision == directory->revision && revision > 0 &&
		 be64_load(value.data + 16) > nanoseconds_of(directory->attrs.ctime));
	if (revision >= changed && after_record) {
		directory->attrs.mtime = load_mtime(buffer_bytes(&value));
		directory->attrs.ctime = time_of(be64_load(value.data + 16));
		directory->timed = true;
	}
	buffer_free(&value);
	return error == ERR_NOT_FOUND ? OK : error;
}

static enum error settle_times(struct inode *directory, int64_t changed)
{
	const struct tree *tree = directory->tree;
	if (tree->live && !directory->timed)
		TRY(load_stored_times(directory, changed));
	int64_t time_ms = 0;
	if (!directory->timed && changed > directory->revision) {
		const enum error error = history_time_of(tree->fs->mvcc, changed, &time_ms);
		/*
		 * A transaction's own changes have no time yet, and damage is reported elsewhere.
		 */
		if (error == ERR_NO_MEMORY)
			return error;
		if (error == OK && time_ms > 0) {
			directory->attrs.mtime = directory->attrs.ctime = timespec_of_ms(time_ms);
			store_times(directory);
		}
	}
	directory->timed = true;
	return OK;
}

static enum error walk_entries(const struct tree *tree, struct bytes prefix, struct edit *edit,
			       struct summary *summary)
{
	struct buffer end = {0};
	struct buffer from = {0};
	struct key_range range;
	enum error error = key_range_of_prefix(prefix, &end, &range);
	while (error == OK) {
		summary->budget = edit != NULL ? KEYS_PER_PAUSE : SIZE_MAX;
		error = view_walk(tree->view, range, WALK_LIVE_KEYS, add_key, summary);
		if (error == OK)
			error = buffer_status(&summary->resume);
		if (error != OK || summary->resume.size == 0)
			break;
		error = buffer_set(&from, buffer_bytes(&summary->resume));
		range.key = buffer_bytes(&from);
		buffer_clear(&summary->resume);
		edit_let_reads_run(edit);
	}
	buffer_free(&summary->resume);
	buffer_free(&from);
	buffer_free(&end);
	return error;
}

enum error directory_summarize(struct inode *directory)
{
	return directory_summarize_for(NULL, directory);
}

enum error directory_summarize_for(struct edit *edit, struct inode *directory)
{
	const struct tree *tree = directory->tree;
	if ((directory->counted && directory->timed) || !inode_is_attached(directory))
		return OK;
	struct buffer prefix = {0};
	enum error error = directory_prefix(directory, &prefix);
	struct summary summary = {.prefix_size = prefix.size,
				  .in_root = directory == tree->root,
				  .in_bare = directory != tree->root && prefix.size == 0};
	if (error == OK)
		error = walk_entries(tree, buffer_bytes(&prefix), edit, &summary);
	/* A subdirectory went with its own record, so the keys deleted below it do not count. */
	if (error == OK)
		error = view_last_deletion(tree->view, buffer_bytes(&prefix),
					   summary.in_root   ? BYTES(LOCKS_COMPONENT "/")
					   : summary.in_bare ? BYTES("/")
							     : BYTES(""),
					   &summary.changed);
	buffer_free(&prefix);
	TRY(error);
	TRY(directory_find_keyless(directory, NULL, &summary.subdirectories));
	directory->subdirectories = summary.subdirectories;
	directory->counted = true;
	return settle_times(directory, summary.changed);
}

void directory_touch(struct inode *directory, struct timespec now, int subdirectories)
{
	directory->attrs.mtime = directory->attrs.ctime = now;
	directory->timed = true;
	if (directory->counted)
		directory->subdirectories += (uint32_t)subdirectories;
}
