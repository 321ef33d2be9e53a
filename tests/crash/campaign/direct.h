/* The modelled history, made with calls on a keyspace and no mount. */
#pragma once

#include "mvcc/mvcc.h"
#include "tests/crash/campaign/model.h"

/* Makes even a few revisions save the index in several steps, and load its pages again. */
#define TINY_INDEX                                                                                 \
	((struct index_limits){                                                                    \
		.cache_bytes = 4096, .unsaved_pages = 2, .unsaved_rows = 5, .page_slots = 4})

#define SAMPLE_TAGGED 10
#define SAMPLE_COMPACTED 20
#define SAMPLE_LEASE 77
#define SAMPLE_UNVERSIONED BYTES("a note in the sample")

/*
 * Keys beside the model's, which never change. There are enough of them for the index to be saved
 * and for records to fill blocks, however much is compacted.
 */
#define BALLAST_KEYS 520
#define BALLAST_PREFIX "ballast"

/* Makes a store with the ballast and the first step of the empty `model`. */
struct promises direct_ballasted(const char *path, struct model *model, struct random *random);

/* Makes the step's revision, or nothing. It allocates nothing itself while `scratch` suffices. */
enum error direct_step(struct mvcc *mvcc, const struct step *step, struct buffer *scratch);

/*
 * Makes a store with a compacted history, a tag, a lease and an unversioned value whose name is its
 * value, and adds that history to the empty `model`. If it is `crashed`, its last revisions are in
 * the log alone.
 */
struct promises direct_sample(const char *path, struct model *model, struct random *random,
			      bool crashed);
