/* Encoded reports in memory, and in a file as batches that each start with their size. */
#include "fs/cli/history/change_spool.h"

#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#define BATCH_SIZE ((size_t)2 << 20)

static enum error open_file(struct change_spool *spool)
{
	const char *directory = getenv("TMPDIR");
	if (directory == NULL || directory[0] == '\0')
		directory = P_tmpdir;
	int fd = open(directory, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
	char name[PATH_MAX];
	if (fd < 0 && snprintf(name, sizeof name, "%s/revfs.XXXXXX", directory) < PATH_MAX) {
		fd = mkostemp(name, O_CLOEXEC);
		if (fd >= 0)
			(void)unlink(name);
	}
	spool->file = fd >= 0 ? fdopen(fd, "w+") : NULL;
	if (spool->file != NULL)
		return OK;
	const enum error error = fail_errno("cannot make a temporary file in %s", directory);
	if (fd >= 0)
		(void)close(fd);
	return error;
}

enum error spool_add(struct change_spool *spool, const struct action_report *change)
{
	struct buffer *batch = &spool->changes;
	action_report_encode(change, batch);
	TRY(buffer_status(batch));
	if (batch->size < BATCH_SIZE)
		return OK;
	if (spool->file == NULL)
		TRY(open_file(spool));
	if (fwrite(&batch->size, sizeof batch->size, 1, spool->file) != 1 ||
	    fwrite(batch->data, batch->size, 1, spool->file) != 1 || fflush(spool->file) != 0)
		return fail_errno("cannot write a temporary file; TMPDIR chooses its place");
	buffer_clear(batch);
	return OK;
}

static enum error visit_batch(struct bytes batch, change_visitor *visit, void *context)
{
	for (struct action_report change; action_report_decode(&batch, &change);)
		TRY(visit(context, &change));
	return OK;
}

static enum error visit_file(FILE *file, struct buffer *batch, change_visitor *visit, void *context)
{
	if (fseek(file, 0, SEEK_SET) != 0)
		return fail_errno("cannot read a temporary file");
	for (size_t size; fread(&size, sizeof size, 1, file) == 1;) {
		buffer_clear(batch);
		if (buffer_extend(batch, size) == NULL)
			return ERR_NO_MEMORY;
		if (fread(batch->data, size, 1, file) != 1)
			return fail(ERR_IO, "cannot read a temporary file");
		TRY(visit_batch(buffer_bytes(batch), visit, context));
	}
	return ferror(file) ? fail_errno("cannot read a temporary file") : OK;
}

enum error spool_each(struct change_spool *spool, change_visitor *visit, void *context)
{
	struct buffer batch = {0};
	const enum error error =
		spool->file != NULL ? visit_file(spool->file, &batch, visit, context) : OK;
	buffer_free(&batch);
	return error != OK ? error : visit_batch(buffer_bytes(&spool->changes), visit, context);
}

void spool_free(struct change_spool *spool)
{
	if (spool->file != NULL)
		(void)fclose(spool->file);
	spool->file = NULL;
	buffer_free(&spool->changes);
}
