/*
 * The queue of invalidations, and the thread that sends them. To invalidate, the kernel takes
 * directory and page locks, which a request may hold while it waits for our reply. So this thread
 * holds none of our locks while it sends.
 */
#include "fs/runtime/invalidation.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <syslog.h>

#include "fs/runtime/fs_lock.h"
#include "fs/runtime/scheduler.h"
#include "store/base/cancel.h"

/* In the queue, each is followed by its name and a NUL. */
struct invalidation {
	/*
	 * A reference, or NULL if there is no name. The kernel locks the inode with this number
	 * before it checks that it is a directory. The reference keeps the number from being reused
	 * for a file, such as @ctl, whose lock a waiting request may hold.
	 */
	struct node *directory;
	fuse_ino_t node; /* may be freed by now; 0 to invalidate the name instead */
	size_t name_size;
};

struct notifier {
	pthread_t thread;
	pthread_mutex_t lock; /* guards the rest; taken after the file system's */
	pthread_cond_t work;
	pthread_cond_t progress;
	struct buffer queue;
	uint64_t queued;
	uint64_t sent;
	bool running;
};

static void send_invalidation(struct fuse_session *session, const struct invalidation *invalidation,
			      const char *name)
{
	int result = -ENOENT;
	if (invalidation->node != 0)
		result = fuse_lowlevel_notify_inval_inode(session, invalidation->node, 0, 0);
	if (result == -ENOENT && invalidation->directory != NULL) {
		/* This waits for a lookup in progress, which may bring the node in. */
		result = fuse_lowlevel_notify_inval_entry(session, node_id(invalidation->directory),
							  name, invalidation->name_size);
		if (invalidation->node != 0)
			result =
				fuse_lowlevel_notify_inval_inode(session, invalidation->node, 0, 0);
	}
	if (result == -ENOMEM)
		syslog(LOG_ERR, "the kernel may show stale data: it has no memory to be told");
}

/* Takes the first invalidation off `invalidations`, and returns its name. NULL at the end. */
static const char *next_invalidation(struct bytes *invalidations, struct invalidation *invalidation)
{
	if (invalidations->size == 0)
		return NULL;
	const char *name = (const char *)invalidations->data + sizeof *invalidation;
	memcpy(invalidation, invalidations->data, sizeof *invalidation);
	*invalidations =
		bytes_after(*invalidations, sizeof *invalidation + invalidation->name_size + 1);
	return name;
}

static void send_all(struct fuse_session *session, const struct buffer *invalidations)
{
	struct bytes rest = buffer_bytes(invalidations);
	struct invalidation invalidation;
	for (const char *name; (name = next_invalidation(&rest, &invalidation)) != NULL;)
		send_invalidation(session, &invalidation, name);
	if (invalidations->failed)
		syslog(LOG_ERR, "the kernel may show stale data: out of memory to tell it");
}

static void release_all(struct fs *fs, struct buffer *invalidations)
{
	struct bytes rest = buffer_bytes(invalidations);
	fs_lock(fs);
	for (struct invalidation invalidation; next_invalidation(&rest, &invalidation) != NULL;)
		node_release(invalidation.directory);
	fs_unlock(fs);
	buffer_free(invalidations);
}

static struct buffer take_queue(struct notifier *notifier)
{
	const struct buffer invalidations = notifier->queue;
	notifier->queue = (struct buffer){0};
	return invalidations;
}

static void *notify(void *context)
{
	struct fs *fs = context;
	struct notifier *notifier = fs->notifier;
	pthread_mutex_lock(&notifier->lock);
	while (notifier->running) {
		if (notifier->sent == notifier->queued) {
			pthread_cond_wait(&notifier->work, &notifier->lock);
			continue;
		}
		struct buffer invalidations = take_queue(notifier);
		const uint64_t queued = notifier->queued;
		pthread_mutex_unlock(&notifier->lock);
		send_all(fs->session, &invalidations);
		release_all(fs, &invalidations);
		pthread_mutex_lock(&notifier->lock);
		notifier->sent = queued;
		pthread_cond_broadcast(&notifier->progress);
	}
	struct buffer unsent = take_queue(notifier);
	pthread_mutex_unlock(&notifier->lock);
	release_all(fs, &unsent);
	return NULL;
}

static bool kernel_knows(const struct node *node)
{
	return node != NULL && (node->lookups > 0 || node == node->fs->root);
}

static void enqueue(struct fs *fs, struct invalidation invalidation, struct bytes name)
{
	struct notifier *notifier = fs->notifier;
	invalidation.name_size = name.size;
	pthread_mutex_lock(&notifier->lock);
	const size_t size = sizeof invalidation + name.size + 1;
	uint8_t *space = notifier->running ? buffer_extend(&notifier->queue, size) : NULL;
	if (space != NULL) {
		if (invalidation.directory != NULL)
			node_hold(invalidation.directory);
		memcpy(space, &invalidation, sizeof invalidation);
		memcpy(space + sizeof invalidation, name.data, name.size);
		space[sizeof invalidation + name.size] = '\0';
	}
	notifier->queued++;
	pthread_mutex_unlock(&notifier->lock);
	pthread_cond_signal(&notifier->work);
}

void fs_invalidate_entry(struct fs *fs, struct node *directory, struct bytes name)
{
	if (kernel_knows(directory) && name.size > 0)
		enqueue(fs, (struct invalidation){.directory = directory}, name);
}

void fs_invalidate_child(struct fs *fs, struct node *directory, struct bytes name,
			 struct node *node)
{
	if (!kernel_knows(node))
		return;
	struct node *parent = kernel_knows(directory) ? directory : NULL;
	enqueue(fs, (struct invalidation){.directory = parent, .node = node_id(node)}, name);
}

void fs_invalidate_node(struct fs *fs, struct node *node)
{
	fs_invalidate_child(fs, NULL, BYTES(""), node);
}

enum error fs_await_invalidations(struct fs *fs)
{
	struct notifier *notifier = fs->notifier;
	fs->catch_up(fs->root, true);
	scheduler_announce(fs);
	pthread_mutex_lock(&notifier->lock);
	const uint64_t wanted = notifier->queued;
	const bool settled = notifier->sent == wanted;
	pthread_mutex_unlock(&notifier->lock);
	if (settled)
		return OK;

	enum error error = OK;
	fs_block_begin(fs);
	pthread_mutex_lock(&notifier->lock);
	while (error == OK && notifier->running && notifier->sent < wanted)
		error = cancel_wait(&notifier->progress, &notifier->lock);
	pthread_mutex_unlock(&notifier->lock);
	fs_block_end(fs);
	return error;
}

enum error notifier_start(struct fs *fs)
{
	struct notifier *notifier = malloc(sizeof *notifier);
	if (notifier == NULL)
		return ERR_NO_MEMORY;
	*notifier = (struct notifier){
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.work = PTHREAD_COND_INITIALIZER,
		.progress = PTHREAD_COND_INITIALIZER,
		.running = true,
	};
	fs->notifier = notifier;
	errno = pthread_create(&notifier->thread, NULL, notify, fs);
	if (errno == 0)
		return OK;
	notifier->running = false;
	return fail_errno("cannot start a thread");
}

void notifier_stop(struct fs *fs)
{
	struct notifier *notifier = fs->notifier;
	if (notifier == NULL || !notifier->running)
		return;
	pthread_mutex_lock(&notifier->lock);
	notifier->running = false;
	pthread_cond_signal(&notifier->work);
	pthread_cond_broadcast(&notifier->progress);
	pthread_mutex_unlock(&notifier->lock);
	(void)pthread_join(notifier->thread, NULL);
}

void notifier_free(struct fs *fs)
{
	free(fs->notifier);
	fs->notifier = NULL;
}
