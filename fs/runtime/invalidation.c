/*
 * The thread that tells the kernel what to forget. The kernel takes directory and page locks for
 * that, which a request may hold while it waits for us, so this thread holds no lock as it calls.
 */
#include "fs/runtime/invalidation.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <syslog.h>

#include "fs/runtime/lock.h"
#include "fs/runtime/scheduler.h"
#include "store/base/cancel.h"

/* The name follows it, and a NUL. */
struct notice {
	/*
	 * Held, or NULL if there is no name. The kernel locks whatever has the number before it
	 * asks whether that is a directory, so the number must not pass to a file, such as @ctl.
	 */
	struct node *directory;
	fuse_ino_t node; /* it may be gone by now; 0 if the name is what to forget */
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

static void send_notice(struct fuse_session *session, const struct notice *notice, const char *name)
{
	int result = -ENOENT;
	if (notice->node != 0)
		result = fuse_lowlevel_notify_inval_inode(session, notice->node, 0, 0);
	if (result == -ENOENT && notice->directory != NULL) {
		/* This waits for a lookup in progress, which may bring the node in. */
		result = fuse_lowlevel_notify_inval_entry(session, node_id(notice->directory), name,
							  notice->name_size);
		if (notice->node != 0)
			result = fuse_lowlevel_notify_inval_inode(session, notice->node, 0, 0);
	}
	if (result == -ENOMEM)
		syslog(LOG_ERR, "the kernel may show stale data: it has no memory to be told");
}

/* Takes the first notice off `notices`, and points at its name. NULL at the end. */
static const char *next_notice(struct bytes *notices, struct notice *notice)
{
	if (notices->size == 0)
		return NULL;
	const char *name = (const char *)notices->data + sizeof *notice;
	memcpy(notice, notices->data, sizeof *notice);
	*notices = bytes_after(*notices, sizeof *notice + notice->name_size + 1);
	return name;
}

static void send_all(struct fuse_session *session, const struct buffer *notices)
{
	struct bytes rest = buffer_bytes(notices);
	struct notice notice;
	for (const char *name; (name = next_notice(&rest, &notice)) != NULL;)
		send_notice(session, &notice, name);
	if (notices->failed)
		syslog(LOG_ERR, "the kernel may show stale data: out of memory to tell it");
}

static void release_all(struct fs *fs, struct buffer *notices)
{
	struct bytes rest = buffer_bytes(notices);
	fs_lock(fs);
	for (struct notice notice; next_notice(&rest, &notice) != NULL;)
		node_release(notice.directory);
	fs_unlock(fs);
	buffer_free(notices);
}

static struct buffer take_queue(struct notifier *notifier)
{
	const struct buffer notices = notifier->queue;
	notifier->queue = (struct buffer){0};
	return notices;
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
		struct buffer notices = take_queue(notifier);
		const uint64_t queued = notifier->queued;
		pthread_mutex_unlock(&notifier->lock);
		send_all(fs->session, &notices);
		release_all(fs, &notices);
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

static void enqueue(struct fs *fs, struct notice notice, struct bytes name)
{
	struct notifier *notifier = fs->notifier;
	notice.name_size = name.size;
	pthread_mutex_lock(&notifier->lock);
	const size_t size = sizeof notice + name.size + 1;
	uint8_t *room = notifier->running ? buffer_extend(&notifier->queue, size) : NULL;
	if (room != NULL) {
		if (notice.directory != NULL)
			node_hold(notice.directory);
		memcpy(room, &notice, sizeof notice);
		memcpy(room + sizeof notice, name.data, name.size);
		room[sizeof notice + name.size] = '\0';
	}
	notifier->queued++;
	pthread_mutex_unlock(&notifier->lock);
	pthread_cond_signal(&notifier->work);
}

void fs_invalidate_entry(struct fs *fs, struct node *directory, struct bytes name)
{
	if (kernel_knows(directory) && name.size > 0)
		enqueue(fs, (struct notice){.directory = directory}, name);
}

void fs_invalidate_child(struct fs *fs, struct node *directory, struct bytes name,
			 struct node *node)
{
	if (!kernel_knows(node))
		return;
	struct node *parent = kernel_knows(directory) ? directory : NULL;
	enqueue(fs, (struct notice){.directory = parent, .node = node_id(node)}, name);
}

void fs_invalidate_node(struct fs *fs, struct node *node)
{
	fs_invalidate_child(fs, NULL, BYTES(""), node);
}

enum error fs_try_await_invalidations(struct fs *fs)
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

void fs_await_invalidations(struct fs *fs)
{
	struct cancel *cancel = cancel_set(NULL);
	(void)fs_try_await_invalidations(fs); /* only a cancel fails it */
	(void)cancel_set(cancel);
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
