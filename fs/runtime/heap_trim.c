/* Trimming malloc's heaps after many objects were freed. */
#include "fs/runtime/heap_trim.h"

#include <malloc.h>
#include <stdlib.h>

#include "fs/runtime/fs_lock.h"
#include "fs/runtime/scheduler.h"

#define MANY_OBJECTS 4096
#define TRIM_DELAY_MS 1000 /* more are likely to follow, and the store has its own to free */

struct trimmer {
	struct task task;
	uint64_t freed; /* since the last trim */
};

static void trim(struct fs *fs, struct task *task)
{
	CONTAINER_OF(task, struct trimmer, task)->freed = 0;
	fs_block_begin(fs);
	(void)malloc_trim(0);
	fs_block_end(fs);
}

void memory_note_freed(struct fs *fs, uint64_t objects)
{
	struct trimmer *trimmer = fs->trimmer;
	trimmer->freed += objects;
	if (trimmer->freed >= MANY_OBJECTS && !trimmer->task.scheduled)
		task_schedule(fs, &trimmer->task, TRIM_DELAY_MS);
}

void memory_note_large_change(struct fs *fs)
{
	memory_note_freed(fs, MANY_OBJECTS);
}

enum error trimmer_create(struct fs *fs)
{
	fs->trimmer = malloc(sizeof *fs->trimmer);
	if (fs->trimmer == NULL)
		return ERR_NO_MEMORY;
	*fs->trimmer = (struct trimmer){.task.run = trim};
	return OK;
}

void trimmer_free(struct fs *fs)
{
	free(fs->trimmer);
	fs->trimmer = NULL;
}
