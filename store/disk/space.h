/*
 * Whether more fits, by the quota and by the disk. The file `reserve` holds real blocks for what
 * was accepted and is not written yet, and for deleting and compacting on a full disk.
 */
#pragma once

#include "store/disk/health.h"
#include "store/engine/engine.h"

struct space {
	struct health *health;
	uint64_t quota;
	int directory; /* -1 in memory */
	int reserve;   /* -1 if there is none */
	uint64_t reserve_base;
	_Atomic uint64_t pending; /* rows that the engine has not taken yet */

	pthread_mutex_t lock; /* guards the rest; only the lock of `health` is taken under it */
	struct engine_usage engine;
	uint64_t chunks;
	uint64_t claimed;
	uint64_t reserved;
	uint64_t disk_available;
	int64_t measured_ms; /* when the disk was last asked; 0 to ask again */
	uint64_t refused;    /* the size that raised the alarm */
};

/* Where room is wanted. The engine's free pages can take rows, but not chunks. */
enum room {
	ROOM_FOR_ROWS,
	ROOM_FOR_CHUNKS,
};

void space_init(struct space *space, struct health *health, int directory, uint64_t quota);

/* Makes or tops up the reserve, as far as the disk allows. */
enum error space_open_reserve(struct space *space, uint64_t segment_size);
void space_close(struct space *space);

/* Both raise ALARM_NOSPACE when they refuse. A claim stays counted until it is settled. */
enum error space_admit(struct space *space, uint64_t size);
enum error space_claim(struct space *space, uint64_t size, enum room room);

/* Replaces a claim of `before` bytes by one of `after`, without asking. */
void space_settle(struct space *space, uint64_t before, uint64_t after);

/* Refuses only rows that would leave a compaction no room to work in. */
enum error space_admit_to_reserve(struct space *space, uint64_t size);

/* Hands about `size` bytes of the reserve to the disk. False if it is empty. */
bool space_draw_reserve(struct space *space, uint64_t size);

void space_set_engine(struct space *space, struct engine_usage usage);
void space_set_chunks(struct space *space, uint64_t size);

/* Clears ALARM_NOSPACE if what was refused would fit now. */
enum error space_disarm(struct space *space);

/* Fills in the sizes. `chunks_on_disk` is what the chunk file takes. */
void space_status(struct space *space, uint64_t chunks_on_disk, struct store_status *status);
