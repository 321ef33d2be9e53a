/* The index's part in a defrag: read every saved page, and then save what has changed. */
#include "mvcc/index_pass.h"

#include <stdlib.h>

#include "mvcc/keyspace.h"
#include "store/packer.h"

#define ROWS_PER_STEP 16384

struct index_pass {
	struct packer_pass pass;
	struct mvcc *mvcc;
	struct index_cursor cursor;
	uint64_t rows;
};

static enum error begin(struct packer_pass *pass)
{
	struct index_pass *self = CONTAINER_OF(pass, struct index_pass, pass);
	self->cursor = (struct index_cursor){.index = self->mvcc->index, .scope = INDEX_ALL_ROWS};
	self->rows = 0;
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

static enum error take_step(struct packer_pass *pass, struct packer_step *step)
{
	struct index_pass *self = CONTAINER_OF(pass, struct index_pass, pass);
	step->finished = !step->thorough;
	if (step->finished)
		return OK;
	keyspace_lock(self->mvcc);
	const enum error error = read_on(self, step);
	keyspace_unlock(self->mvcc);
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
