/* The default store, mounts and stores below a directory, and its line in fstab. */
#include "fs/cli/adopt/places.h"

#include <linux/magic.h>
#include <mntent.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "fs/cli/common/mount_find.h"
#include "store/base/buffer.h"
#include "store/base/numbers.h"

#define STORES_OF_ROOT "/var/lib/revfs"

static bool is_absolute(const char *path)
{
	return path != NULL && path[0] == '/';
}

static enum error append_home_of_stores(struct buffer *path)
{
	const char *state = getenv("XDG_STATE_HOME");
	const char *home = getenv("HOME");
	if (geteuid() == 0) {
		buffer_append(path, BYTES(STORES_OF_ROOT));
	} else if (is_absolute(state)) {
		buffer_printf(path, "%s/revfs", state);
	} else {
		const struct passwd *user = is_absolute(home) ? NULL : getpwuid(geteuid());
		home = user != NULL ? user->pw_dir : home;
		if (!is_absolute(home))
			return fail(ERR_INVALID, "HOME is not set; name a store with --store");
		buffer_printf(path, "%s/.local/state/revfs", home);
	}
	return OK;
}

enum error default_store_of(const char *directory, char store[PATH_MAX])
{
	struct buffer path = {0};
	enum error error = append_home_of_stores(&path);
	buffer_append_byte(&path, '/');
	/* Of a long path, the end says the most. */
	const char *name = directory + 1;
	for (const char *at = name + excess(strlen(name), NAME_MAX); *at != '\0'; at++)
		buffer_append_byte(&path, *at == '/' ? '-' : (uint8_t)*at);
	const char *text = buffer_string(&path);
	if (error == OK)
		error = text != NULL ? path_resolve(text, store) : ERR_NO_MEMORY;
	buffer_free(&path);
	return error;
}

struct search {
	const char *directory;
	enum error error;
};

static bool blame_if_below(void *context, const struct mount_entry *row)
{
	struct search *search = context;
	if (path_is_within(row->mountpoint, search->directory) &&
	    strcmp(row->mountpoint, search->directory) != 0)
		search->error = fail(ERR_BUSY, "%s is mounted at %s; unmount that first",
				     row->store, row->mountpoint);
	return search->error == OK;
}

static bool blame_if_store_below(void *context, const struct mount_entry *row)
{
	struct search *search = context;
	if (row->is_revfs && path_is_within(row->store, search->directory))
		search->error =
			fail(ERR_BUSY,
			     "it holds the store %s, which is mounted at %s; unmount that first",
			     row->store, row->mountpoint);
	return search->error == OK;
}

enum error check_no_mounted_store_below(const char *directory)
{
	struct search search = {directory, OK};
	TRY(mounts_each(blame_if_store_below, &search));
	return search.error;
}

enum error check_no_mounts_below(const char *directory)
{
	struct search search = {directory, OK};
	TRY(mounts_each(blame_if_below, &search));
	return search.error;
}

enum error check_not_kernel_files(const char *directory)
{
	static const uint32_t types[] = {
		PROC_SUPER_MAGIC,    SYSFS_MAGIC,    DEVPTS_SUPER_MAGIC, CGROUP_SUPER_MAGIC,
		CGROUP2_SUPER_MAGIC, DEBUGFS_MAGIC,  TRACEFS_MAGIC,	 SECURITYFS_MAGIC,
		SELINUX_MAGIC,	     EFIVARFS_MAGIC, PSTOREFS_MAGIC,	 BPF_FS_MAGIC,
		BINFMTFS_MAGIC,
	};
	struct statfs status;
	if (statfs(directory, &status) != 0)
		return fail_errno("cannot find its file system");
	for (size_t i = 0; i < COUNT_OF(types); i++)
		if ((uint32_t)status.f_type == types[i])
			return fail(ERR_INVALID,
				    "its files are the kernel's, and a copy would hide them");
	return OK;
}

bool fstab_mounts_at_boot(const char *directory)
{
	FILE *table = setmntent(FSTAB, "re");
	if (table == NULL)
		return false;
	bool mounts = false;
	char line[4 * PATH_MAX];
	char resolved[PATH_MAX];
	for (struct mntent row; !mounts && getmntent_r(table, &row, line, sizeof line) != NULL;)
		mounts = (strcmp(row.mnt_type, "revfs") == 0 ||
			  strcmp(row.mnt_type, "fuse.revfs") == 0) &&
			 hasmntopt(&row, "noauto") == NULL &&
			 path_resolve(row.mnt_dir, resolved) == OK &&
			 strcmp(resolved, directory) == 0;
	(void)endmntent(table);
	return mounts;
}
