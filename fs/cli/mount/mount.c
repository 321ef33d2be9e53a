/* `revfs mount`: the checks that come before anything is changed. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/cli/common/mount_find.h"
#include "fs/cli/common/output.h"
#include "fs/cli/mount/commands.h"
#include "fs/cli/mount/daemonize.h"
#include "fs/text/words.h"
#include "mvcc/etcd/files/snapshot.h"

#define FUSE_DEVICE "/dev/fuse"
#define FUSE_SETTINGS "/etc/fuse.conf"

static enum error check_device(void)
{
	const int fd = open(FUSE_DEVICE, O_RDWR | O_CLOEXEC);
	if (fd >= 0) {
		(void)close(fd);
		return OK;
	}
	if (errno == ENOENT || errno == ENODEV || errno == ENXIO)
		return fail(ERR_UNSUPPORTED,
			    FUSE_DEVICE " is missing; run modprobe fuse as root, or start the "
					"container with --device " FUSE_DEVICE);
	if (errno == EACCES)
		return fail(ERR_DENIED, "you may not open " FUSE_DEVICE
					"; mount as root, or have root run chmod 666 " FUSE_DEVICE);
	return fail_errno("cannot open " FUSE_DEVICE);
}

/* If /etc/fuse.conf cannot be read, the check is left to fusermount3. */
enum error mount_check_allow_other(void)
{
	if (geteuid() == 0)
		return OK;
	FILE *settings = fopen(FUSE_SETTINGS, "re");
	bool allowed = settings == NULL && errno != ENOENT;
	if (settings != NULL) {
		char line[256];
		while (!allowed && fgets(line, sizeof line, settings) != NULL)
			allowed = text_is(text_trim(bytes_of(line, strcspn(line, "#"))),
					  "user_allow_other");
		(void)fclose(settings);
	}
	if (allowed)
		return OK;
	return fail(ERR_DENIED,
		    "--allow-other needs root, or the line user_allow_other in " FUSE_SETTINGS);
}

static enum error check_directory_store(const struct mount_plan *plan)
{
	const struct mount_options *options = &plan->options;
	if (strcmp(plan->paths.store, plan->paths.mountpoint) == 0)
		return fail(ERR_INVALID, "%s cannot be both the store and its own mountpoint",
			    options->store);
	if (path_is_within(plan->paths.store, plan->paths.mountpoint))
		return fail(ERR_INVALID,
			    "the store %s is under its own mountpoint %s; keep it somewhere else",
			    options->store, options->mountpoint);
	if (path_is_within(plan->paths.mountpoint, plan->paths.store))
		return fail(ERR_INVALID, "the mountpoint %s is inside the store %s; choose another",
			    options->mountpoint, options->store);
	return OK;
}

static enum error check_store(struct mount_plan *plan)
{
	const struct mount_options *options = &plan->options;
	if (strcmp(options->store, STORE_IN_MEMORY) == 0) {
		plan->kind = SOURCE_MEMORY;
		memcpy(plan->paths.store, STORE_IN_MEMORY, sizeof STORE_IN_MEMORY);
		return OK;
	}
	TRY(error_context(path_resolve(options->store, plan->paths.store), "STORE"));
	plan->kind = SOURCE_DIRECTORY;
	/* A store under the mountpoint is not examined, since that could reach a dead mount. */
	if (path_is_within(plan->paths.store, plan->paths.mountpoint) ||
	    !snapshot_is_at(plan->paths.store))
		return check_directory_store(plan);
	plan->kind = SOURCE_SNAPSHOT;
	if (options->cluster.endpoints != NULL)
		return fail(ERR_INVALID, "--etcd needs a directory for its replica, and %s is none",
			    options->store);
	return OK;
}

enum error mount_plan_check(struct mount_plan *plan)
{
	const struct mount_options *options = &plan->options;
	TRY(error_context(path_resolve(options->mountpoint, plan->paths.mountpoint), "MOUNTPOINT"));
	if (strcmp(plan->paths.mountpoint, "/") == 0)
		return fail(ERR_INVALID, "cannot mount over /; choose another mountpoint");
	TRY(check_store(plan));
	if (options->fs.textconv.command != NULL && !options->fs.read_only &&
	    plan->kind != SOURCE_SNAPSHOT)
		return fail(ERR_INVALID,
			    "--textconv needs --read-only, since what it shows cannot be saved");
	if (options->cluster.endpoints != NULL)
		TRY(cluster_check_config(&options->cluster));
	TRY(check_device());
	return options->fs.allow_other ? mount_check_allow_other() : OK;
}

static int mount_as_asked(struct arguments *arguments, enum mount_syntax syntax)
{
	struct mount_plan plan = {0};
	int status = mount_options_parse(arguments, syntax, &plan.options);
	if (status == EXIT_DONE)
		status = cli_finish(mount_plan_check(&plan));
	if (status == EXIT_DONE && !plan.options.check_only)
		status = daemon_run(&plan);
	mount_options_free(&plan.options);
	return status;
}

static int run_mount(struct arguments *arguments)
{
	return mount_as_asked(arguments, SYNTAX_MOUNT);
}

static int run_helper(struct arguments *arguments)
{
	return mount_as_asked(arguments, SYNTAX_MOUNT_8);
}

const struct command command_mount = {
	.name = "mount",
	.summary = "mount a store, making it if it is new",
	.usage = "STORE MOUNTPOINT [OPTION...]",
	.help = "Mounts STORE, and returns once the mount answers. Either directory is made if it\n"
		"is missing. STORE is a directory, :memory:, or an etcd snapshot (read-only).\n"
		"\n"
		"  -f, --foreground      stay attached, and log to stderr as well as syslog\n"
		"  -r, --read-only       allow no writes\n"
		"  --rev REV             show that snapshot as the root, read-only\n"
		"  --prefix KEY          the key prefix at the root (default /)\n"
		"  --sync                close() returns only once the save is on disk\n"
		"  --allow-other         let other users in, under ordinary permission checks\n"
		"  --share-history       with --allow-other: let them read @rev, @at and @tag,\n"
		"                        under the permissions of that time; implies --acl\n"
		"  --show-special        list the @ entries in the root\n"
		"  --inotify             raise inotify events for restores, undos, commits, raw\n"
		"                        puts and other machines' changes too\n"
		"  --xattr               store and version extended attributes\n"
		"  --acl                 enforce and version POSIX ACLs; implies --xattr\n"
		"  --textconv CMD        on a read-only mount, show a value that is not text as\n"
		"                        CMD prints it, given the value on stdin\n"
		"  --keep DURATION       compact away history older than this, such as 7d\n"
		"  --keep-revisions N    keep N revisions; with --keep too, whichever is more\n"
		"  --keep-hourly N       with --keep: also keep the last revision of N hours,\n"
		"  --keep-daily N        of N days,\n"
		"  --keep-weekly N       of N weeks,\n"
		"  --keep-monthly N      and of N months\n"
		"  --quota SIZE          refuse growth past this, such as 2GiB\n"
		"  --etcd URL[,URL]      use an etcd cluster, with STORE as its replica\n"
		"  --cacert FILE         the authority that signed the cluster's certificates\n"
		"  --cert FILE           a client certificate, with --key FILE\n"
		"  --user NAME           the password is in REVFS_ETCD_PASSWORD, or in the file\n"
		"                        that REVFS_ETCD_PASSWORD_FILE names\n"
		"  -o NAME[=VALUE],...   any long option, or one of mount(8) such as noexec",
	.example = "revfs mount data mnt --keep 30d",
	.run = run_mount,
};

const struct command command_mount_helper = {
	.name = "mount",
	.usage = "STORE MOUNTPOINT [-fnsv] [-o OPTION,...]",
	.help = "This is the helper that mount(8) runs for the type revfs.",
	.example = "mount -t revfs /var/lib/conf /srv/conf -o keep=30d",
	.run = run_helper,
};
