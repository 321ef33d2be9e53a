/* Finding an eject's store, leaving the marker beneath the mount, and unmounting. */
#include "fs/cli/adopt/leave_mount.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/cli/adopt/places.h"
#include "fs/cli/common/client.h"
#include "fs/cli/common/mount_find.h"
#include "fs/cli/mount/mount_probe.h"
#include "fs/cli/mount/unmount.h"
#include "fs/cli/originals/manifest.h"
#include "fs/text/escape.h"
#include "store/disk/config.h"
#include "store/disk/file.h"

/* The value of a status line other than the first; empty if there is none. */
static struct bytes status_value(const char *status, const char *label)
{
	const char *line = strstr(status, label);
	const char *value = line != NULL ? line + strlen(label) : "";
	return bytes_of(value, strcspn(value, "\n"));
}

static int64_t status_number(const char *status, const char *label)
{
	return strtoll((const char *)status_value(status, label).data, NULL, 10);
}

static enum error read_status(struct client *client, struct buffer *reply, struct eject_job *job,
			      pid_t *daemon)
{
	if (strcmp(client->bound, "/") != 0)
		return fail(ERR_INVALID, "it is a bind mount of a part of the tree");
	if (faccessat(client->descriptor, EJECT_MARKER, F_OK, AT_SYMLINK_NOFOLLOW) == 0)
		return fail(ERR_EXISTS,
			    "it needs the name " EJECT_MARKER " for itself; rename that file");
	TRY(client_call(client, &(struct request){.verb = "status"}, reply));
	const char *status = buffer_string(reply);
	if (status == NULL)
		return ERR_NO_MEMORY;
	unescape_c(status_value(status, "\nprefix "), &job->prefix);
	job->revision = status_number(status, "\nroot_revision ");
	*daemon = (pid_t)status_number(status, "\npid ");
	return buffer_status(&job->prefix);
}

static enum error ask_daemon(const char *directory, struct eject_job *job, pid_t *daemon)
{
	struct client client;
	struct buffer reply = {0};
	enum error error = client_open(&client, directory);
	if (error == OK)
		error = read_status(&client, &reply, job, daemon);
	client_close(&client);
	buffer_free(&reply);
	return error;
}

/* The directory that the mount covers, which its daemon keeps open; or -1. */
static int open_beneath(const struct mount_entry *mount, pid_t daemon)
{
	char path[PATH_MAX];
	(void)snprintf(path, sizeof path, "/proc/%d/fd", (int)daemon);
	DIR *descriptors = opendir(path);
	if (descriptors == NULL)
		return -1;
	int beneath = -1;
	for (const struct dirent *entry; beneath < 0 && (entry = readdir(descriptors)) != NULL;) {
		const ssize_t size =
			readlinkat(dirfd(descriptors), entry->d_name, path, sizeof path);
		struct mount_identity there;
		if (size > 0 &&
		    bytes_equal(bytes_of(path, (size_t)size), bytes_of_string(mount->mountpoint)) &&
		    mount_identify(dirfd(descriptors), entry->d_name, &there) &&
		    there.id == mount->parent_id)
			beneath = openat(dirfd(descriptors), entry->d_name,
					 O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	}
	(void)closedir(descriptors);
	return beneath;
}

static bool is_mounted(const char *directory)
{
	struct mount_entry mount;
	return mount_find(MOUNT_AT, directory, &mount) == OK;
}

static enum error leave_live(const struct mount_entry *mount, struct eject_job *job)
{
	pid_t daemon = 0;
	TRY(ask_daemon(mount->mountpoint, job, &daemon));
	const int beneath = open_beneath(mount, daemon);
	const bool was_marked = beneath >= 0 && eject_marker_is_in(beneath);
	enum error error = beneath >= 0 ? eject_marker_write(beneath, job) : OK;
	if (error == OK) {
		error = unmount_path(mount->mountpoint);
		if (error != OK && !mount_is_reachable(mount))
			(void)error_context(error, "run it again after this");
		else if (error != OK && beneath >= 0 && !was_marked)
			(void)unlinkat(beneath, EJECT_MARKER, 0);
	}
	file_close(beneath);
	return error;
}

/* ERR_NOT_FOUND unless the job's store has adopted that directory. */
static enum error read_adoption(const char *directory, struct eject_job *job)
{
	struct manifest manifest;
	TRY(manifest_load(job->store, &manifest));
	const struct manifest_head *head = &manifest.head;
	const enum error error = head->stage == STAGE_ADOPTED && head->revision != 0 &&
						 manifest_is_of(&manifest, directory, head->prefix)
					 ? buffer_set(&job->prefix, head->prefix)
					 : ERR_NOT_FOUND;
	manifest_free(&manifest);
	return error;
}

struct sibling_search {
	const struct mount_entry *mount;
	enum error error;
};

struct group_search {
	uint64_t id;
	uint32_t peer_group;
	uint32_t master_group;
};

static bool take_groups(void *context, const struct mount_entry *row)
{
	struct group_search *search = context;
	if (row->identity.id != search->id)
		return true;
	search->peer_group = row->peer_group;
	search->master_group = row->master_group;
	return false;
}

/* Where the disk beneath is mounted twice, the kernel copies a mount, and also its unmount. */
static bool is_propagated(const struct mount_entry *mount, const struct mount_entry *copy)
{
	struct group_search own = {.id = mount->parent_id};
	struct group_search other = {.id = copy->parent_id};
	return own.id != other.id && mounts_each(take_groups, &own) == OK &&
	       mounts_each(take_groups, &other) == OK && own.peer_group != 0 &&
	       (other.peer_group == own.peer_group || other.master_group == own.peer_group);
}

/* A bind mount would keep the daemon serving, and the store locked. */
static bool blame_if_sibling(void *context, const struct mount_entry *row)
{
	struct sibling_search *search = context;
	const struct mount_entry *mount = search->mount;
	if (row->identity.device == mount->identity.device &&
	    strcmp(row->mountpoint, mount->mountpoint) != 0 && !is_propagated(mount, row))
		search->error = fail(ERR_BUSY, "it is also mounted at %s; unmount that first",
				     row->mountpoint);
	return search->error == OK;
}

static enum error leave(const struct mount_entry *mount, struct eject_job *job)
{
	if (mount->uid != geteuid())
		return fail(ERR_NOT_PERMITTED, "user %u mounted it; eject it as that user",
			    (unsigned)mount->uid);
	if (strcmp(mount->store, STORE_IN_MEMORY) == 0)
		return fail(
			ERR_UNSUPPORTED,
			"its store ends with the mount; use `revfs backup`, and mount that first");
	struct sibling_search search = {mount, OK};
	TRY(mounts_each(blame_if_sibling, &search));
	TRY(search.error);
	memcpy(job->store, mount->store, sizeof job->store);
	switch (mount_probe(mount->mountpoint)) {
	case MOUNT_ALIVE:
		return leave_live(mount, job);
	case MOUNT_DEAD:
		if (read_adoption(mount->mountpoint, job) != OK)
			return fail(ERR_IO, "its daemon has ended; mount it again first");
		return mount_clear_dead(mount->mountpoint);
	default:
		return fail(ERR_UNAVAILABLE,
			    "its daemon does not answer; continue or kill it, and try again");
	}
}

/* After an eject that was cut short, or an unmount of an adopted directory. */
static enum error find_unmounted(const char *directory, int opened, struct eject_job *job)
{
	const enum error error = eject_marker_read(opened, job);
	if (error != ERR_NOT_FOUND)
		return error;
	if (default_store_of(directory, job->store) == OK && read_adoption(directory, job) == OK)
		return OK;
	return fail(ERR_NOT_FOUND, "it is not a revfs mount");
}

enum error leave_mount(const char *directory, struct eject_job *job, int *opened)
{
	struct mount_entry mount;
	*opened = -1;
	const bool was_mounted = mount_find(MOUNT_AT, directory, &mount) == OK;
	if (was_mounted) {
		TRY(check_no_mounts_below(directory));
		TRY(leave(&mount, job));
	}
	if (is_mounted(directory))
		return fail(ERR_BUSY, "another revfs mount has come to light there");
	*opened = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (*opened < 0)
		return fail_errno("cannot open it");
	if (!was_mounted) {
		TRY(find_unmounted(directory, *opened, job));
		TRY(check_no_mounts_below(directory));
	}
	return eject_marker_write(*opened, job);
}
