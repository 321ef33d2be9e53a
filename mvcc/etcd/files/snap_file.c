/* A .snap file is one message, whose data has a CRC-32C. */
#include "mvcc/etcd/files/snap_file.h"

#include <errno.h>
#include <unistd.h>

#include "mvcc/crc32c.h"
#include "mvcc/etcd/schema/messages.h"

#define SNAP_SIZE_MAX (UINT64_C(1) << 30)

/* Leaves `contents` empty if the file is too large to be one. */
static enum error read_file(const char *directory, const struct numbered_file *file,
			    struct buffer *contents)
{
	int fd;
	uint64_t size;
	TRY(numbered_file_open(directory, file, &fd, &size));
	enum error error = OK;
	if (size > 0 && size <= SNAP_SIZE_MAX && buffer_extend(contents, size) == NULL)
		error = ERR_NO_MEMORY;
	for (size_t done = 0; error == OK && done < contents->size;) {
		const ssize_t got = read(fd, contents->data + done, contents->size - done);
		if (got < 0 && errno != EINTR)
			error = fail_errno("cannot read %s", file->name);
		if (got == 0)
			contents->size = done;
		done += got > 0 ? (size_t)got : 0;
	}
	(void)close(fd);
	return error;
}

/* NULL if it is damaged. */
static Member__RaftSnapshot *decode(struct bytes contents)
{
	Member__SnapFile *file = member__snap_file__unpack(NULL, contents.size, contents.data);
	if (file == NULL)
		return NULL;
	Member__RaftSnapshot *snapshot =
		crc32c_extend(0, bytes_of_binary(file->data)) == file->checksum
			? member__raft_snapshot__unpack(NULL, file->data.len, file->data.data)
			: NULL;
	member__snap_file__free_unpacked(file, NULL);
	return snapshot;
}

static enum error visit_file(const char *directory, const struct numbered_file *file,
			     snap_file_visitor *visit, void *context)
{
	struct buffer contents = {0};
	enum error error = read_file(directory, file, &contents);
	Member__RaftSnapshot *snapshot = error == OK ? decode(buffer_bytes(&contents)) : NULL;
	buffer_free(&contents);
	if (error == OK)
		error = visit(context, file, snapshot != NULL ? snapshot->position : NULL);
	if (snapshot != NULL)
		member__raft_snapshot__free_unpacked(snapshot, NULL);
	return error;
}

enum error snap_files_each(const char *directory, snap_file_visitor *visit, void *context)
{
	struct buffer list = {0};
	enum error error = numbered_files_list(directory, ".snap", &list);
	const struct numbered_file *files = (const void *)list.data;
	for (size_t i = 0; error == OK && i < list.size / sizeof *files; i++)
		error = visit_file(directory, &files[i], visit, context);
	buffer_free(&list);
	return error;
}
