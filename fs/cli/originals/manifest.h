/*
 * The manifest: a file in a store that tells which originals the store has a copy of. It holds a
 * hash of each one's path and of its status, and so outlives any compaction. One that is missing or
 * damaged vouches for no file, which errs on the side of keeping them all.
 */
#pragma once

#include <stdio.h>

#include "fs/cli/originals/walk.h"

/* The numbers are part of the format. */
enum adoption_stage {
	STAGE_NONE = 0, /* there is no manifest */
	STAGE_ADOPTED = 1,
	STAGE_EJECTED = 2, /* the originals are the files that `eject` left */
};

struct manifest_head {
	enum adoption_stage stage;
	int64_t revision; /* the one whose tree the originals were; 0 for none */
	uint64_t entries; /* without the root */
	struct bytes directory;
	struct bytes prefix;
};

/* A zeroed one is empty. */
struct manifest {
	struct manifest_head head;
	const struct manifest_row *rows;
	size_t row_count;
	size_t mapped_size;
};

/* Leaves it empty if the store has none that is sound. */
enum error manifest_load(const char *store, struct manifest *manifest);
void manifest_free(struct manifest *manifest);

bool manifest_is_of(const struct manifest *manifest, const char *directory, struct bytes prefix);

/* Making or removing one name of a hard-linked file moves the ctime of all the others. */
enum status_match {
	MATCH_EXACT,
	MATCH_BUT_CTIME,
};

/* Whether it lists a directory, or else any other kind of file, at that path. */
bool manifest_has_path(const struct manifest *manifest, struct bytes path, bool is_directory);

/* Whether the original was added with that status, and that kind of match. */
bool manifest_has(const struct manifest *manifest, const struct original *original,
		  enum status_match match);

/* The same, with either kind. */
bool manifest_vouches_for(const struct manifest *manifest, const struct original *original);

/* A manifest in the making. The rows go to a file, and take no memory. Zero it first. */
struct manifest_writer {
	FILE *file;
	int store;
	size_t row_count;
};

enum error manifest_begin(const char *store, struct manifest_writer *writer);
enum error manifest_add(struct manifest_writer *writer, const struct original *original,
			enum status_match match);
enum error manifest_add_all(struct manifest_writer *writer, const struct manifest *manifest);

/* Ends the adding. The rows can then be searched through `sorted`, which the caller frees. */
enum error manifest_sort(struct manifest_writer *writer, struct manifest *sorted);

/* Puts it on disk in place of the store's manifest, whole or not at all. */
enum error manifest_commit(struct manifest_writer *writer, const struct manifest *sorted,
			   const struct manifest_head *head);

/* Call it in any case. It drops what was not committed. */
void manifest_end(struct manifest_writer *writer);
