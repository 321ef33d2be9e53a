/* Reading and setting attributes through descriptors, for every type of file. */
#include "fs/cli/adopt/disk_attrs.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "fs/text/acl.h"
#include "fs/text/escape.h"
#include "fs/text/limits.h"
#include "fs/text/xattrs.h"

/* The calls for extended attributes take no directory, and no O_PATH descriptor. */
struct proc_path {
	char text[32 + NAME_MAX];
};

static struct proc_path proc_path_of(int file, const char *name)
{
	struct proc_path path;
	(void)snprintf(path.text, sizeof path.text, "/proc/self/fd/%d%s%s", file,
		       name != NULL ? "/" : "", name != NULL ? name : "");
	return path;
}

static enum error fail_to_read(void)
{
	return original_is_gone(errno) ? ERR_NOT_FOUND
				       : fail_errno("cannot read its extended attributes");
}

/* `memory` has room for the kernel's longest list of names, and its largest value. */
static enum error read_all(const char *path, int file, char *memory, struct buffer *xattrs)
{
	char *value = memory + XATTR_LIST_MAX;
	const ssize_t listed = file >= 0 ? flistxattr(file, memory, XATTR_LIST_MAX)
					 : llistxattr(path, memory, XATTR_LIST_MAX);
	if (listed < 0)
		return fail_to_read();
	for (const char *name = memory; name < memory + listed; name += strlen(name) + 1) {
		const ssize_t size = file >= 0 ? fgetxattr(file, name, value, XATTR_SIZE_MAX)
					       : lgetxattr(path, name, value, XATTR_SIZE_MAX);
		if (size < 0 && errno != ENODATA)
			return fail_to_read();
		if (size >= 0)
			xattrs_append((struct xattr){bytes_of_string(name),
						     bytes_of(value, (size_t)size)},
				      xattrs);
		if (xattrs->size > XATTRS_SIZE_MAX)
			return fail(ERR_TOO_LONG, "its extended attributes take over %d KiB",
				    XATTRS_SIZE_MAX / 1024);
	}
	return buffer_status(xattrs);
}

enum error disk_xattrs_read(const struct original *original, int file, struct buffer *xattrs)
{
	const struct proc_path path = proc_path_of(original->directory, original->name);
	buffer_clear(xattrs);
	const ssize_t size = file >= 0 ? flistxattr(file, NULL, 0) : llistxattr(path.text, NULL, 0);
	if (size <= 0)
		return size == 0 || errno == ENOTSUP ? OK : fail_to_read();
	char *memory = malloc(XATTR_LIST_MAX + XATTR_SIZE_MAX);
	const enum error error =
		memory != NULL ? read_all(path.text, file, memory, xattrs) : ERR_NO_MEMORY;
	free(memory);
	return error;
}

static bool has_xattr(struct bytes xattrs, struct xattr xattr)
{
	struct bytes value;
	return xattrs_find(xattrs, xattr.name, &value) && bytes_equal(value, xattr.value);
}

static bool xattrs_are_same(struct bytes a, struct bytes b)
{
	bool same = a.size == b.size;
	for (struct xattr xattr; same && xattrs_next(&a, &xattr);)
		same = has_xattr(b, xattr);
	return same;
}

bool disk_attrs_match(const struct original *original, const struct file_attrs *attrs)
{
	const struct stat *status = &original->status;
	struct buffer xattrs = {0};
	const bool same = status->st_mode == attrs->mode && status->st_uid == attrs->uid &&
			  status->st_gid == attrs->gid &&
			  time_is_same(status->st_mtim, attrs->mtime) &&
			  disk_xattrs_read(original, -1, &xattrs) == OK &&
			  xattrs_are_same(buffer_bytes(&xattrs), attrs->xattrs);
	buffer_free(&xattrs);
	return same;
}

/* Takes the failure of the call that just set errno. Only one that a retry may mend is an error. */
static enum error note_refusal(const char *what, struct buffer *refusal)
{
	if (errno != EPERM && errno != EACCES && errno != ENOTSUP && errno != EINVAL &&
	    errno != E2BIG && errno != ERANGE)
		return fail_errno("cannot set its %s", what);
	buffer_printf(refusal, "%sits %s (%s)", refusal->size > 0 ? ", " : "", what,
		      strerror(errno));
	return buffer_status(refusal);
}

/* ext4 answers ENOSPC to attributes that exceed one block, however much room it has. */
static enum error note_xattr_refusal(int file, struct bytes name, struct buffer *refusal)
{
	struct statvfs disk;
	if (errno == ENOSPC)
		errno = fstatvfs(file, &disk) == 0 && disk.f_bavail > 0 ? E2BIG : ENOSPC;
	return note_refusal(SHOWN(name), refusal);
}

/* Removes what it inherited or used to have. A security module's labels are that module's. */
static enum error remove_other_xattrs(int file, struct bytes wanted, struct buffer *refusal)
{
	const struct proc_path path = proc_path_of(file, NULL);
	if (listxattr(path.text, NULL, 0) <= 0)
		return OK;
	char *names = malloc(XATTR_LIST_MAX);
	if (names == NULL)
		return ERR_NO_MEMORY;
	const ssize_t size = listxattr(path.text, names, XATTR_LIST_MAX);
	enum error error = size >= 0 ? OK : fail_to_read();
	for (const char *name = names; error == OK && name < names + size;
	     name += strlen(name) + 1) {
		const struct bytes listed = bytes_of_string(name);
		if (!xattrs_find(wanted, listed, &(struct bytes){0}) &&
		    !bytes_has_prefix(listed, BYTES("security.")) &&
		    removexattr(path.text, name) != 0 && errno != ENODATA)
			error = note_xattr_refusal(file, listed, refusal);
	}
	free(names);
	return error;
}

/* The access ACL comes last, since it may take away the right to set the others. */
static enum error set_xattrs(int file, struct bytes xattrs, mode_t *mode, struct buffer *refusal)
{
	const struct proc_path path = proc_path_of(file, NULL);
	struct bytes acl;
	TRY(remove_other_xattrs(file, xattrs, refusal));
	struct bytes rest = xattrs;
	for (struct xattr xattr; xattrs_next(&rest, &xattr);)
		if (!bytes_equal(xattr.name, ACL_ACCESS_NAME) &&
		    setxattr(path.text, (const char *)xattr.name.data, xattr.value.data,
			     xattr.value.size, 0) != 0)
			TRY(note_xattr_refusal(file, xattr.name, refusal));
	if (!xattrs_find(xattrs, ACL_ACCESS_NAME, &acl) ||
	    setxattr(path.text, (const char *)ACL_ACCESS_NAME.data, acl.data, acl.size, 0) == 0)
		return OK;
	/* The group's bits were the ACL's mask, and the ACL may have shut some users out. */
	*mode &= ~(mode_t)(S_IRWXG | S_IRWXO);
	return note_xattr_refusal(file, BYTES("ACL"), refusal);
}

enum error disk_mode_set(int file, mode_t mode)
{
	const struct proc_path path = proc_path_of(file, NULL);
	return chmod(path.text, mode & ALLPERMS) == 0 ? OK : fail_errno("cannot set its mode");
}

enum error disk_attrs_set(int file, const struct file_attrs *attrs, struct buffer *refusal)
{
	const struct proc_path path = proc_path_of(file, NULL);
	const struct timespec times[] = {attrs->atime, attrs->mtime};
	mode_t mode = attrs->mode & ALLPERMS;
	/* First, since it clears the set-ID bits and the capabilities. */
	if (fchownat(file, "", attrs->uid, attrs->gid, AT_EMPTY_PATH) != 0) {
		TRY(note_refusal("owner", refusal));
		mode &= ~(mode_t)(S_ISUID | S_ISGID);
		if (fchownat(file, "", (uid_t)-1, attrs->gid, AT_EMPTY_PATH) != 0)
			mode &= ~(mode_t)S_IRWXG | (mode & S_IRWXO) << 3;
	}
	TRY(set_xattrs(file, attrs->xattrs, &mode, refusal));
	if (!S_ISLNK(attrs->mode) && chmod(path.text, mode) != 0)
		TRY(note_refusal("mode", refusal));
	return utimensat(AT_FDCWD, path.text, times, 0) == 0 ? OK : note_refusal("times", refusal);
}
