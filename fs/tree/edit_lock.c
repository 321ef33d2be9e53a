/* A lock that is handed from each holder to the request that has waited longest. */
#include "fs/tree/edit_lock.h"

#include "fs/runtime/fs_lock.h"
#include "fs/tree/inode.h"
#include "store/base/cancel.h"
#include "store/base/thread.h"

#define STEPS_PER_PAUSE 1024

struct edit_waiter {
	TAILQ_ENTRY(edit_waiter) queue;
	pthread_t thread;
	pthread_mutex_t lock; /* taken after the file system's */
	pthread_cond_t wake;
	bool granted; /* set under both locks */
};

static enum error wait_for_grant(struct tree *tree)
{
	struct edit_waiter waiter = {.thread = pthread_self(),
				     .lock = PTHREAD_MUTEX_INITIALIZER,
				     .wake = PTHREAD_COND_INITIALIZER};
	enum error error = OK;
	TAILQ_INSERT_TAIL(&tree->edit_lock.waiters, &waiter, queue);
	fs_block_begin(tree->fs);
	pthread_mutex_lock(&waiter.lock);
	while (error == OK && !waiter.granted)
		error = cancel_wait(&waiter.wake, &waiter.lock);
	pthread_mutex_unlock(&waiter.lock);
	fs_block_end(tree->fs);
	TAILQ_REMOVE(&tree->edit_lock.waiters, &waiter, queue);
	return waiter.granted ? OK : error;
}

enum error edit_lock_take(struct tree *tree)
{
	struct edit_lock *lock = &tree->edit_lock;
	if (tree->upstream != NULL)
		return OK;
	if (lock->depth > 0 && !pthread_equal(lock->holder, pthread_self()))
		return wait_for_grant(tree);
	lock->holder = pthread_self();
	lock->depth++;
	return OK;
}

void edit_lock_release(struct tree *tree)
{
	struct edit_lock *lock = &tree->edit_lock;
	struct edit_waiter *next = TAILQ_FIRST(&lock->waiters);
	if (tree->upstream != NULL || --lock->depth > 0 || next == NULL)
		return;
	lock->holder = next->thread;
	lock->depth = 1;
	pthread_mutex_lock(&next->lock);
	next->granted = true;
	pthread_mutex_unlock(&next->lock);
	pthread_cond_signal(&next->wake);
}

enum error edit_lock_await(struct tree *tree)
{
	if (tree->edit_lock.depth == 0)
		return OK;
	TRY(edit_lock_take(tree));
	edit_lock_release(tree);
	return OK;
}

void edit_lock_pause(struct tree *tree)
{
	tree->edit_lock.paused = true;
	fs_block_begin(tree->fs);
}

void edit_lock_resume(struct tree *tree)
{
	fs_block_end(tree->fs);
	tree->edit_lock.paused = false;
}

void edit_lock_step(struct tree *tree, size_t *steps)
{
	if (++*steps % STEPS_PER_PAUSE != 0)
		return;
	edit_lock_pause(tree);
	thread_let_others_run();
	edit_lock_resume(tree);
}
