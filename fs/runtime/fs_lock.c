/* The file system's lock. */
#include "fs/runtime/fs_lock.h"

#include <pthread.h>
#include <stdlib.h>

#include "fs/runtime/scheduler.h"
#include "fs/runtime/workers.h"

struct fs_mutex {
	pthread_mutex_t mutex;
};

static _Thread_local bool holds_lock;

enum error fs_lock_create(struct fs *fs)
{
	fs->mutex = malloc(sizeof *fs->mutex);
	if (fs->mutex == NULL)
		return ERR_NO_MEMORY;
	*fs->mutex = (struct fs_mutex){PTHREAD_MUTEX_INITIALIZER};
	return OK;
}

void fs_lock_free(struct fs *fs)
{
	free(fs->mutex);
	fs->mutex = NULL;
}

void fs_lock(struct fs *fs)
{
	pthread_mutex_lock(&fs->mutex->mutex);
	holds_lock = true;
}

void fs_unlock(struct fs *fs)
{
	scheduler_announce(fs);
	holds_lock = false;
	pthread_mutex_unlock(&fs->mutex->mutex);
}

bool fs_lock_is_held(void)
{
	return holds_lock;
}

void fs_block_begin(struct fs *fs)
{
	fs_unlock(fs);
	workers_block_begin(fs);
}

void fs_block_end(struct fs *fs)
{
	workers_block_end(fs);
	fs_lock(fs);
}
