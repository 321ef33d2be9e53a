/* The index's pass of the packer. */
#include "mvcc/index_pass.h"

#include <malloc.h>
#include <stdlib.h>

#include "mvcc/keyspace.h"
#include "store/packer.h"

#define ROWS_PER_STEP 16384

struct index_pass {
	struct packer_pass pass;
	struct mvcc *mvcc;
	struct index_cursor cursor;
	uint64_t rows;
	bool shrinks;
	bool saved;
};

static enum error begin(struct packer_pass *pass)
{
	struct index_pass *self = CONTAINER_OF(pass, struct index_pass, pass);
	self->cursor = (struct index_cursor){.index = self->mvcc->index, .scope = INDEX_ALL_ROWS};
	self->rows = 0;
	self->shrinks = self->saved = false;
	return OK;
}

/* Needs the keyspace's lock. */
static enum error read_on(struct index_pass *self, struct packer_step *step)
{
	enum error error = OK;
	for (size_t i = 0; i < ROWS_PER_STEP && error == OK; i++, self->rows++)
		error = self->rows == 0 ? index_seek(&self->cursor, BYTES(""))
					: index_next(&self->cursor);
	step->done = self->rows;
	step->total = index_status(self->mvcc->index).rows + 1;
	step->finished = error == ERR_NOT_FOUND;
	if (!step->finished)
		return error;
	/* The index is only a cache, so a defrag goes on if there is no room to save it. */
	(void)index_flush(self->mvcc->index);
	return OK;
}

/* Needs the keyspace's lock. */
static enum error work(struct index_pass *self, struct packer_step *step)
{
	struct index *index = self->mvcc->index;
	if (!self->saved && (self->shrinks || step->thorough) && index_save_some(index))
		return OK;
	self->saved = true;
	if (step->thorough)
		return read_on(self, step);
	if (self->shrinks)
		index_shrink_cache(index);
	step->finished = true;
	return OK;
}

static enum error take_step(struct packer_pass *pass, struct packer_step *step)
{
	struct index_pass *self = CONTAINER_OF(pass, struct index_pass, pass);
	keyspace_lock(self->mvcc);
	self->shrinks = self->shrinks || index_cache_has_grown(self->mvcc->index);
	const enum error error = work(self, step);
	keyspace_unlock(self->mvcc);
	if (step->finished && self->shrinks)
		(void)malloc_trim(0);
	return error;
}

static void end(struct packer_pass *pass)
{
	index_cursor_free(&CONTAINER_OF(pass, struct index_pass, pass)->cursor);
}

static void release(struct packer_pass *pass)
{
	free(CONTAINER_OF(pass, struct index_pass, pass));
}

enum error index_pass_add(struct mvcc *mvcc)
{
	struct index_pass *self = malloc(sizeof *self);
	if (self == NULL)
		return ERR_NO_MEMORY;
	*self = (struct index_pass){
		.pass = {.begin = begin, .step = take_step, .end = end, .free = release},
		.mvcc = mvcc};
	store_add_pass(mvcc->store, &self->pass);
	return OK;
}
