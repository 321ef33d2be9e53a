/* The marker is a line for people, then the revision, the store and the prefix, each with a NUL. */
#include "fs/cli/adopt/eject_marker.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/file.h>
#include <unistd.h>

#include "fs/cli/originals/walk.h"
#include "fs/text/number.h"
#include "mvcc/key_range.h"
#include "store/disk/file.h"

#define HEADING BYTES("`revfs eject` has not finished with this directory. Run it again.\n")
#define MARKER_SIZE_MAX (KEY_SIZE_MAX + 2 * PATH_MAX)

/*
 * ERR_EXISTS if the file is anything but a marker of this user, or the start of one. Another user's
 * could name any store.
 */
static enum error load(int directory, struct buffer *text)
{
	struct stat status;
	if (fstatat(directory, EJECT_MARKER, &status, AT_SYMLINK_NOFOLLOW) != 0)
		return errno == ENOENT ? ERR_NOT_FOUND : fail_errno("cannot examine " EJECT_MARKER);
	if (S_ISREG(status.st_mode) && status.st_uid == geteuid() && status.st_nlink == 1 &&
	    (status.st_mode & ALLPERMS & ~(mode_t)0600) == 0 && status.st_size <= MARKER_SIZE_MAX) {
		if (status.st_size == 0)
			return OK;
		const int file = original_open(directory, EJECT_MARKER, O_RDONLY | O_NONBLOCK);
		if (file < 0)
			return fail_errno("cannot open " EJECT_MARKER);
		void *place = buffer_extend(text, (size_t)status.st_size);
		const enum error error =
			place != NULL ? file_read(file, EJECT_MARKER, 0, place, text->size)
				      : ERR_NO_MEMORY;
		file_close(file);
		if (error != OK || bytes_has_prefix(buffer_bytes(text), HEADING))
			return error;
	}
	return fail(ERR_EXISTS, "it needs the name " EJECT_MARKER
				" for itself; rename that file, which lies beneath the mount");
}

static bool take_field(struct bytes *rest, struct bytes *field)
{
	*field = bytes_of(rest->data, bytes_find(*rest, '\0'));
	if (field->size == rest->size)
		return false;
	*rest = bytes_after(*rest, field->size + 1);
	return true;
}

static enum error parse(struct bytes text, struct eject_job *job)
{
	struct bytes revision;
	struct bytes store;
	struct bytes prefix;
	text = bytes_after(text, text.size > 0 ? HEADING.size : 0);
	if (!take_field(&text, &revision) || !take_field(&text, &store) ||
	    !take_field(&text, &prefix) || store.size >= PATH_MAX ||
	    integer_parse_within(revision, 0, INT64_MAX, &job->revision) != OK)
		return ERR_NOT_FOUND;
	(void)snprintf(job->store, sizeof job->store, "%s", (const char *)store.data);
	return buffer_set(&job->prefix, prefix);
}

enum error eject_marker_read(int directory, struct eject_job *job)
{
	struct buffer text = {0};
	enum error error = load(directory, &text);
	if (error == OK)
		error = parse(buffer_bytes(&text), job);
	buffer_free(&text);
	return error == ERR_EXISTS ? ERR_NOT_FOUND : error;
}

enum error eject_marker_lock(int directory, int *lock)
{
	*lock = original_open(directory, EJECT_MARKER, O_RDWR | O_NONBLOCK);
	if (*lock < 0)
		return fail_errno("cannot open " EJECT_MARKER);
	if (flock(*lock, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK)
		return fail(ERR_BUSY, "another process is ejecting it");
	return OK;
}

bool eject_marker_is_in(int directory)
{
	struct eject_job job = {0};
	const bool found = eject_marker_read(directory, &job) == OK;
	buffer_free(&job.prefix);
	return found;
}

static enum error create(int directory, struct bytes text)
{
	int file = -1;
	const int listing = openat(directory, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	enum error error =
		listing >= 0 ? eject_marker_remove(directory) : fail_errno("cannot open it");
	if (error == OK)
		error = file_open(directory, EJECT_MARKER, O_WRONLY | O_CREAT | O_EXCL, &file);
	if (error == OK)
		error = file_write(file, EJECT_MARKER, 0, text);
	if (error == OK)
		error = file_flush(file, EJECT_MARKER);
	if (error == OK && fsync(listing) != 0)
		error = fail_errno("cannot flush it");
	if (error != OK && file >= 0)
		(void)unlinkat(directory, EJECT_MARKER, 0);
	file_close(file);
	file_close(listing);
	return error;
}

enum error eject_marker_write(int directory, const struct eject_job *job)
{
	struct buffer old = {0};
	struct buffer text = {0};
	buffer_append(&text, HEADING);
	buffer_printf(&text, "%" PRId64, job->revision);
	buffer_append_byte(&text, '\0');
	buffer_append(&text, bytes_of(job->store, strlen(job->store) + 1));
	buffer_append(&text, buffer_bytes(&job->prefix));
	buffer_append_byte(&text, '\0');
	enum error error = load(directory, &old);
	if (error == OK || error == ERR_NOT_FOUND)
		error = buffer_status(&text);
	if (error == OK && !bytes_equal(buffer_bytes(&old), buffer_bytes(&text)))
		error = create(directory, buffer_bytes(&text));
	buffer_free(&old);
	buffer_free(&text);
	return error;
}

enum error eject_marker_remove(int directory)
{
	return unlinkat(directory, EJECT_MARKER, 0) == 0 || errno == ENOENT
		       ? OK
		       : fail_errno("cannot remove " EJECT_MARKER);
}
