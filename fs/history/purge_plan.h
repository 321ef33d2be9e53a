/* Which versions a purge drops. It drops each as it finds it. Needs no lock. */
#pragma once

#include "fs/history/purge.h"
#include "mvcc/index/ordered_map.h"

/* What a purge has found under one key. */
struct purge_tally {
	uint64_t dropped;
	uint64_t copies; /* past versions that hold the same bytes, and stay */
	uint64_t others; /* past versions with other bytes, if a purged file had this name too */
	bool current;	 /* the current version holds them */
	bool in_name;	 /* the name holds the text */
};

struct purge_findings {
	struct ordered_map by_key; /* struct purge_tally */
	struct buffer blobs;	   /* of the dropped versions, as uint64_t */
};

/* Free `findings` even after a failure. ERR_BUSY if an open view shows one of the versions. */
enum error purge_drop_versions(const struct fs *fs, const struct purge_request *request,
			       struct purge_findings *findings);
void purge_findings_free(struct purge_findings *findings);
