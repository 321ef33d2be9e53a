/*
 * Decides whether more data fits, by the quota and by the disk. The file `reserve` keeps real disk
 * blocks allocated, for data that was accepted and is not written yet, and for deleting and
 * compacting on a full disk.
 */
#pragma once

#include "store/disk/health.h"

struct chunk_usage {
	uint64_t in_use;
	uint64_t written; /* takes blocks of the disk, even if it is no longer in use */
	uint64_t queued;  /* will take them */
};

struct space {
	struct health *health;
	uint64_t quota;
	int directory; /* -1 in memory */
	int reserve;   /* -1 if there is none */
	uint64_t reserve_base;
	_Atomic uint64_t pending; /* rows that the engine has not taken yet */

	/* Held while the reserve's file changes. Comes before `lock`. */
	pthread_mutex_t resize_lock;

	/* Guards the rest, and is never held across a write. Only that of `health` comes after. */
	pthread_mutex_t lock;
	struct engine_usage engine;
	struct chunk_usage chunks;
	uint64_t claimed;
	uint64_t reserved;
	uint64_t goal; /* what the reserve should grow to, if that is more */
	bool resizing;
	bool resize_requested;
	pthread_cond_t resize_request;
	uint64_t disk_available;
	uint64_t unusable;   /* what the disk showed as free when it refused a write */
	int64_t measured_ms; /* when the disk was last asked; 0 to ask again */
	uint64_t refused;    /* the size that raised the alarm */
};

/* What space is wanted for. The engine's free pages can take rows, but not chunks. */
enum space_use {
	SPACE_FOR_ROWS,
	SPACE_FOR_CHUNKS,
};

void space_init(struct space *space, struct health *health, int directory, uint64_t quota);

/* Makes or tops up the reserve, as far as the disk allows. */
enum error space_open_reserve(struct space *space, uint64_t segment_size);
void space_close(struct space *space);

/* Blocks. Brings the reserve to the size that the claims so far ask for. */
void space_resize_reserve(struct space *space);

/* Blocks until the reserve needs resizing, space_request_resize is called, or `deadline_ms`. */
void space_wait_for_resize_request(struct space *space, int64_t deadline_ms);
void space_request_resize(struct space *space);

/* Whether the reserve could take `size` bytes of chunks, and still have space for their rows. */
bool space_reserve_covers(struct space *space, uint64_t size);

/* Both raise ALARM_NOSPACE when they refuse. A claim counts until space_adjust_claim lowers it. */
enum error space_admit(struct space *space, uint64_t size);
enum error space_claim(struct space *space, uint64_t size, enum space_use use);

/*
 * Whether `size` more bytes fit: in new blocks of the disk, as rows that may borrow a part of the
 * reserve, and in the quota. None raises an alarm.
 */
bool space_disk_takes(struct space *space, uint64_t size);
bool space_reserve_lends(struct space *space, uint64_t size);
bool space_quota_takes(struct space *space, uint64_t size);

/* Replaces a claim of `before` bytes by one of `after`, without checking that it fits. */
void space_adjust_claim(struct space *space, uint64_t before, uint64_t after);

/* Refuses only rows that would leave a compaction no space to work in. */
enum error space_admit_to_reserve(struct space *space, uint64_t size);

/* Blocks. After a write has found no space: frees `size` bytes of the reserve. False if empty. */
bool space_draw_reserve(struct space *space, uint64_t size);

void space_set_engine(struct space *space, struct engine_usage usage);
void space_set_chunks(struct space *space, struct chunk_usage usage);

/* Blocks. Clears ALARM_NOSPACE if what was refused would fit now. */
enum error space_disarm(struct space *space);

/* Fills in the sizes. `chunks_on_disk` is what the chunk file takes. */
void space_status(struct space *space, uint64_t chunks_on_disk, struct store_status *status);
