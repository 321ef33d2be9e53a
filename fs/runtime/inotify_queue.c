/* The queue of inotify events, and the waits on it. */
#include "fs/runtime/inotify_queue.h"

#include <pthread.h>
#include <stdlib.h>
#include <syslog.h>

#include "fs/runtime/fs_lock.h"
#include "fs/runtime/invalidation.h"
#include "store/base/cancel.h"
#include "store/base/clock.h"
#include "store/base/hash_table.h"

#define QUEUED_MAX (UINT64_C(1) << 20)
#define PAUSE_MS 1000

struct queued {
	struct name_event event;
	STAILQ_ENTRY(queued) next;
	struct hash_entry by_name; /* until it is taken */
	struct hash_entry by_node; /* of a directory's deletion, until it is freed */
	char name[];
};

STAILQ_HEAD(queued_list, queued);

struct inotify_queue {
	/* Under the file system's lock: */
	struct queued_list waiting;
	struct queued_list round;
	struct hash_table by_name;
	struct hash_table by_node;
	bool losing; /* the log has been told, since the queue was last empty */

	pthread_mutex_t lock; /* guards the rest; taken after the file system's */
	pthread_cond_t work;
	pthread_cond_t progress;
	uint64_t queued; /* these two change only under both locks */
	uint64_t raised;
	int64_t paused_until_ms;
	bool in_round;
	bool running;
};

static uint64_t hash_of_node(const struct node *node)
{
	return hash_bytes(BYTES(""), (uintptr_t)node);
}

static uint64_t hash_of_name(const struct name_event *event)
{
	return hash_bytes(event->name, (uintptr_t)event->directory);
}

static bool deletes_known_directory(const struct name_event *event)
{
	return event->was_directory && event->node != NULL;
}

/* An event is raised on the name as it is by then, so it can stand for later ones. */
static bool stands_for(const struct name_event *earlier, const struct name_event *event)
{
	if (earlier->directory != event->directory || !bytes_equal(earlier->name, event->name))
		return false;
	if (event->change == NAME_DELETED)
		return earlier->change == NAME_DELETED && event->node == NULL;
	return earlier->change != NAME_CHANGED || event->change == NAME_CHANGED;
}

static bool is_queued(const struct inotify_queue *queue, const struct name_event *event)
{
	for (struct hash_entry *entry = hash_table_first(&queue->by_name, hash_of_name(event));
	     entry != NULL; entry = hash_table_next(entry))
		if (stands_for(&CONTAINER_OF(entry, struct queued, by_name)->event, event))
			return true;
	return false;
}

void inotify_enqueue(struct fs *fs, const struct name_event *event)
{
	struct inotify_queue *queue = fs->inotify;
	if (is_queued(queue, event))
		return;
	struct queued *queued = queue->queued - queue->raised < QUEUED_MAX
					? malloc(sizeof *queued + event->name.size + 1)
					: NULL;
	if (queued == NULL) {
		if (!queue->losing)
			syslog(LOG_WARNING, "some inotify events are lost: too many are waiting");
		queue->losing = true;
		return;
	}
	queued->event = *event;
	memcpy(queued->name, event->name.data, event->name.size);
	queued->name[event->name.size] = '\0';
	queued->event.name = bytes_of(queued->name, event->name.size);
	node_hold(event->directory);
	if (event->node != NULL)
		node_hold(event->node);
	STAILQ_INSERT_TAIL(&queue->waiting, queued, next);
	hash_table_add(&queue->by_name, &queued->by_name, hash_of_name(event));
	if (deletes_known_directory(event))
		hash_table_add(&queue->by_node, &queued->by_node, hash_of_node(event->node));

	pthread_mutex_lock(&queue->lock);
	queue->queued++;
	pthread_mutex_unlock(&queue->lock);
	pthread_cond_signal(&queue->work);
}

size_t inotify_take(struct fs *fs, const struct name_event **events, size_t capacity)
{
	struct inotify_queue *queue = fs->inotify;
	size_t count = 0;
	for (struct queued *queued;
	     count < capacity && (queued = STAILQ_FIRST(&queue->waiting)) != NULL;) {
		STAILQ_REMOVE_HEAD(&queue->waiting, next);
		hash_table_remove(&queue->by_name, &queued->by_name);
		STAILQ_INSERT_TAIL(&queue->round, queued, next);
		events[count++] = &queued->event;
	}
	queue->losing &= !STAILQ_EMPTY(&queue->waiting);
	return count;
}

const struct name_event *inotify_find_deletion(struct fs *fs, const struct node *directory)
{
	for (struct hash_entry *entry =
		     hash_table_first(&fs->inotify->by_node, hash_of_node(directory));
	     entry != NULL; entry = hash_table_next(entry)) {
		const struct name_event *event =
			&CONTAINER_OF(entry, struct queued, by_node)->event;
		if (event->node == directory)
			return event;
	}
	return NULL;
}

/* Returns how many there were. */
static uint64_t free_events(struct inotify_queue *queue, struct queued_list *list)
{
	uint64_t count = 0;
	for (struct queued *queued = STAILQ_FIRST(list), *next; queued != NULL; queued = next) {
		next = STAILQ_NEXT(queued, next);
		if (deletes_known_directory(&queued->event))
			hash_table_remove(&queue->by_node, &queued->by_node);
		node_release(queued->event.node);
		node_release(queued->event.directory);
		free(queued);
		count++;
	}
	STAILQ_INIT(list);
	return count;
}

enum round_start inotify_begin_round(struct fs *fs, int64_t timeout_ms)
{
	struct inotify_queue *queue = fs->inotify;
	const int64_t end_ms = timeout_ms >= 0 ? clock_steady_ms() + timeout_ms : INT64_MAX;
	pthread_mutex_lock(&queue->lock);
	while (queue->running) {
		const int64_t now_ms = clock_steady_ms();
		const int64_t due_ms =
			queue->raised < queue->queued ? queue->paused_until_ms : INT64_MAX;
		queue->in_round = due_ms <= now_ms;
		if (queue->in_round || end_ms <= now_ms)
			break;
		const int64_t wake_ms = due_ms < end_ms ? due_ms : end_ms;
		const struct timespec deadline = timespec_of_ms(wake_ms);
		if (wake_ms == INT64_MAX)
			pthread_cond_wait(&queue->work, &queue->lock);
		else
			(void)pthread_cond_clockwait(&queue->work, &queue->lock, CLOCK_MONOTONIC,
						     &deadline);
	}
	const enum round_start start = !queue->running	 ? ROUND_NEVER
				       : queue->in_round ? ROUND_BEGUN
							 : ROUND_TIMED_OUT;
	pthread_mutex_unlock(&queue->lock);
	return start;
}

void inotify_end_round(struct fs *fs)
{
	struct inotify_queue *queue = fs->inotify;
	const uint64_t count = free_events(queue, &queue->round);
	pthread_mutex_lock(&queue->lock);
	queue->raised += count;
	queue->in_round = false;
	pthread_mutex_unlock(&queue->lock);
	pthread_cond_broadcast(&queue->progress);
}

enum error fs_await_notifications(struct fs *fs)
{
	struct inotify_queue *queue = fs->inotify;
	TRY(fs_await_invalidations(fs));
	if (queue == NULL || queue->raised == queue->queued)
		return OK;
	const uint64_t wanted = queue->queued;
	enum error error = OK;
	fs_block_begin(fs);
	pthread_mutex_lock(&queue->lock);
	while (error == OK && queue->running && queue->raised < wanted)
		error = cancel_wait(&queue->progress, &queue->lock);
	pthread_mutex_unlock(&queue->lock);
	fs_block_end(fs);
	return error;
}

enum error inotify_pause(struct fs *fs)
{
	struct inotify_queue *queue = fs->inotify;
	if (queue == NULL)
		return OK;
	enum error error = OK;
	fs_block_begin(fs);
	pthread_mutex_lock(&queue->lock);
	for (;;) {
		queue->paused_until_ms = clock_steady_ms() + PAUSE_MS;
		if (error != OK || !queue->in_round)
			break;
		error = cancel_wait(&queue->progress, &queue->lock);
	}
	pthread_mutex_unlock(&queue->lock);
	fs_block_end(fs);
	return error;
}

enum error inotify_queue_create(struct fs *fs)
{
	struct inotify_queue *queue = malloc(sizeof *queue);
	if (queue == NULL)
		return ERR_NO_MEMORY;
	*queue = (struct inotify_queue){
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.work = PTHREAD_COND_INITIALIZER,
		.progress = PTHREAD_COND_INITIALIZER,
		.running = true,
	};
	STAILQ_INIT(&queue->waiting);
	STAILQ_INIT(&queue->round);
	fs->inotify = queue;
	TRY(hash_table_init(&queue->by_name));
	return hash_table_init(&queue->by_node);
}

void inotify_queue_stop(struct fs *fs)
{
	struct inotify_queue *queue = fs->inotify;
	if (queue == NULL)
		return;
	pthread_mutex_lock(&queue->lock);
	queue->running = false;
	pthread_mutex_unlock(&queue->lock);
	pthread_cond_signal(&queue->work);
	pthread_cond_broadcast(&queue->progress);
}

void inotify_queue_free(struct fs *fs)
{
	struct inotify_queue *queue = fs->inotify;
	if (queue == NULL)
		return;
	fs_lock(fs);
	fs->inotify = NULL;
	(void)free_events(queue, &queue->waiting);
	fs_unlock(fs);
	hash_table_free(&queue->by_name);
	hash_table_free(&queue->by_node);
	free(queue);
}
