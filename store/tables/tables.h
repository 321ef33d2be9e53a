/*
 * The tables as their users see them: the engine's rows, overlaid by the recent changes in memory.
 * Those are grouped into generations, which are like the memtables of an LSM tree.
 *
 * A write joins the active generation. A flush appends that generation's new changes to the log.
 * Every 100 ms the generation is frozen and committed to the engine, while the next one fills the
 * log's other segment. A write never waits: if the active generation is full, the write joins a
 * generation that is queued until a segment is free.
 */
#pragma once

#include <sys/queue.h>

#include "store/base/thread.h"
#include "store/disk/space.h"
#include "store/tables/engine_state.h"
#include "store/tables/overlay.h"
#include "store/tables/store_batch.h"

struct generation {
	uint64_t number;
	uint8_t *image;	   /* of its segment; the overlay points into it */
	size_t frame;	   /* where the frame that is not flushed yet starts */
	size_t used;	   /* where its next change goes */
	uint8_t *oversize; /* a batch too large for a segment, which is then all that it holds */
	struct overlay overlay;
	int64_t started_ms;
	uint64_t last_ticket;
	struct generation *queued_before;  /* while it queues; NULL if it is next */
	const struct skip_node *scan_next; /* for the scan that holds the lock */
	/* Set once it is frozen and its last flush is over: */
	bool ready;
	struct log_chain end;
};

/*
 * Callbacks into the rest of the store. A flush calls them with no lock held, and never for a store
 * in memory.
 */
struct flush_hooks {
	enum error (*write_chunks)(void *context); /* may be tried again if it finds no space */
	enum error (*flush_chunks)(void *context);
	enum error (*check_files)(void *context); /* last of all */
	void *context;
};

/* What one flush is to do. */
struct flush {
	struct generation *generation;
	size_t offset; /* of the frame */
	size_t size;   /* of its changes */
	uint64_t ticket;
	bool framed;
	bool with_chunks;
	bool unlogged;
	bool freezes;
};

struct tables {
	struct health *health;
	struct space *space;
	struct log log;	      /* without files in memory */
	char log_damage[128]; /* why it has none, if it is damaged and not needed */
	struct flush_hooks hooks;
	bool writable;
	struct thread flusher;
	struct thread committer;

	pthread_mutex_t commit_lock; /* held while the engine changes; comes before `lock` */
	struct engine_state state;
	LIST_HEAD(, copier) copiers; /* of the copies in the making */

	pthread_mutex_t lock;  /* guards the rest; comes after the blobs' and before the engine's */
	struct engine *engine; /* replaced under both locks */
	struct generation generations[LOG_SEGMENTS];
	struct generation *active;
	struct generation *frozen; /* NULL if the engine is up to date */
	struct generation *queued; /* the newest of those that wait to be active, or NULL */
	struct log_chain chain;
	uint64_t written; /* tickets */
	uint64_t durable;
	uint64_t committed;
	struct flush flush;
	bool flushing;
	bool flush_unfinished; /* its chunks found no space, and it comes before any other */
	bool chunks_unflushed;
	bool freeze_wanted;
	bool frame_wanted;
	bool flusher_idle;
	bool stopping;
	enum error stall; /* why the last commit or flush failed, if it is worth trying again */
	uint64_t attempts;
	pthread_cond_t progress; /* a flush or a commit ended */
	pthread_cond_t wake_flusher;
	pthread_cond_t wake_committer;
	uint64_t flush_microseconds;
	uint64_t flushes;
	uint64_t flush_buckets[FLUSH_BUCKETS];
};

/* open.c */
void tables_init(struct tables *tables, struct health *health, struct space *space);

/* Takes the engine, and replays the log of `directory` (-1 for none) in memory. */
enum error tables_open(struct tables *tables, struct engine *engine, int directory);

/* These start and stop the flusher and the committer. Starting commits what was replayed. */
enum error tables_start(struct tables *tables, struct flush_hooks hooks);
void tables_stop(struct tables *tables);

/* Calls tables_checkpoint_or_flush first, if the threads are running. */
enum error tables_close(struct tables *tables);

/*
 * As tables_checkpoint, but if the engine has no space, it is enough that the log has the writes.
 */
enum error tables_checkpoint_or_flush(struct tables *tables);

/* Fails, and raises ALARM_IO, if the engine's or the log's files were cut short or overwritten. */
enum error tables_check_files(struct tables *tables);

/* read.c. As store_get and store_scan. */
enum error tables_get(struct tables *tables, enum table table, struct bytes key,
		      struct buffer *value);
enum error tables_scan(struct tables *tables, enum table table, struct bytes from,
		       enum direction direction, store_visitor *visit, void *context);

/* Whether the engine's pages at and after a key are sound, whatever the state of their rows. */
bool tables_can_reach(struct tables *tables, enum table table, struct bytes key);

/* write.c. Writes `batch`, and `extra` if it is not NULL, as one. References are not looked at. */
enum error tables_write(struct tables *tables, const struct store_batch *batch,
			const struct store_batch *extra, uint64_t *ticket);
uint64_t tables_last_ticket(struct tables *tables);

/* The chunks written so far must reach the disk before any later write does. */
void tables_depend_on_chunks(struct tables *tables);

/* flush.c */
enum error tables_wait(struct tables *tables, uint64_t ticket);
bool tables_are_durable(struct tables *tables);
void tables_status(struct tables *tables, struct store_status *status);

/* log_eraser.c. Blocks until the engine holds every write so far, and the log has none of them. */
enum error tables_erase_log(struct tables *tables);

/* committer.c. Blocks until the engine holds every write so far. */
enum error tables_checkpoint(struct tables *tables);

/* Blocks while a generation queues. False if one still does at `deadline_ms`, which may be 0. */
bool tables_await_backlog(struct tables *tables, int64_t deadline_ms);

/* About how much memory the generations that queue take. */
uint64_t tables_backlog_size(struct tables *tables);

/* Blocks before any generation queues: while the active generation is due to be frozen and cannot
 * be yet. */
void tables_throttle(struct tables *tables);
