/* `revfs eject`: the store's tree as plain files, in place of the mount. */
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <sys/resource.h>
#include <unistd.h>

#include "fs/cli/adopt/commands.h"
#include "fs/cli/adopt/leave_mount.h"
#include "fs/cli/adopt/places.h"
#include "fs/cli/adopt/verify_tree.h"
#include "fs/cli/adopt/write_tree.h"
#include "fs/cli/common/mount_find.h"
#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/text/escape.h"
#include "mvcc/etcd/files/snapshot.h"
#include "store/base/clock.h"
#include "store/disk/file.h"

#define STORE_WAIT_MS 30000 /* for a daemon that is still closing the store */

struct ejection {
	char directory[PATH_MAX];
	struct eject_job job;
	int lock;
	struct fs fs; /* no more of a mount than it takes to read a tree */
	struct manifest known;
	bool replaces_manifest;
	struct manifest_writer written;
	char temporary[64];
	struct tree_writing writing;
};

static enum error open_tree_of(const struct eject_job *job, struct fs *fs)
{
	const struct mvcc_config config = {
		.store = {.path = job->store, .inspect = true, .wait_ms = STORE_WAIT_MS},
		.read_only = true};
	struct snapshot_summary summary;
	struct view *view;
	*fs = (struct fs){.config = {.prefix = buffer_bytes(&job->prefix), .read_only = true},
			  .uid = getuid(),
			  .gid = getgid(),
			  .default_time = clock_now(CLOCK_REALTIME)};
	TRY(snapshot_is_at(job->store) ? snapshot_open(job->store, NULL, &summary, &fs->mvcc)
				       : mvcc_open(&config, &fs->mvcc));
	TRY(view_open(fs->mvcc, job->revision != 0 ? VIEW_SNAPSHOT : VIEW_LIVE, job->revision,
		      &view));
	return tree_open(fs, view, &fs->root);
}

static enum error commit(struct manifest_writer *writer, const struct manifest_head *head)
{
	struct manifest sorted;
	enum error error = manifest_sort(writer, &sorted);
	if (error == OK)
		error = manifest_commit(writer, &sorted, head);
	manifest_free(&sorted);
	return error;
}

static enum error note_if_linked(void *context, const struct original *original)
{
	struct ejection *ejection = context;
	const struct manifest *known = &ejection->known;
	if (S_ISDIR(original->status.st_mode))
		return OK;
	if (original->status.st_nlink < 2 || !manifest_has(known, original, MATCH_EXACT) ||
	    manifest_has(known, original, MATCH_BUT_CTIME))
		return OK;
	if (ejection->written.file == NULL) {
		TRY(manifest_begin(ejection->job.store, &ejection->written));
		TRY(manifest_add_all(&ejection->written, known));
	}
	return manifest_add(&ejection->written, original, MATCH_BUT_CTIME);
}

/*
 * Replacing one name of a hard-linked original makes the others look changed, to this run and to
 * the next. So the manifest first notes those that are unchanged now. If that fails, they are kept.
 */
static enum error note_linked_originals(struct ejection *ejection)
{
	(void)originals_walk(ejection->writing.directory, note_if_linked, ejection);
	const bool noted = ejection->written.file != NULL &&
			   commit(&ejection->written, &ejection->known.head) == OK;
	manifest_end(&ejection->written);
	if (!noted)
		return OK;
	manifest_free(&ejection->known);
	return manifest_load(ejection->job.store, &ejection->known);
}

static enum error load_manifest(struct ejection *ejection)
{
	const struct bytes prefix = buffer_bytes(&ejection->job.prefix);
	struct manifest *known = &ejection->known;
	if (snapshot_is_at(ejection->job.store))
		return OK;
	TRY(manifest_load(ejection->job.store, known));
	/* A store that adopted one directory can be mounted on another, and ejected there. */
	ejection->replaces_manifest = known->head.stage != STAGE_ADOPTED ||
				      manifest_is_of(known, ejection->directory, prefix);
	if (!bytes_equal(known->head.prefix, prefix))
		manifest_free(known);
	if (known->row_count == 0)
		return OK;
	/* A damaged file may have been renamed, so any original can be its only sound copy. */
	const enum error error = tree_verify(inode_of(ejection->fs.root));
	if (error != ERR_CORRUPT)
		return error == OK ? note_linked_originals(ejection) : error;
	manifest_free(known);
	return OK;
}

/* The new manifest lets a later adopt or eject know these files. Nothing is lost without it. */
static enum error write_files(struct ejection *ejection)
{
	struct tree_writing *writing = &ejection->writing;
	TRY(open_tree_of(&ejection->job, &ejection->fs));
	TRY(load_manifest(ejection));
	(void)snprintf(ejection->temporary, sizeof ejection->temporary, EJECT_MARKER "-%016" PRIx64,
		       hash_bytes(bytes_of_string(ejection->job.store), 0));
	writing->root = inode_of(ejection->fs.root);
	writing->mountpoint = ejection->directory;
	writing->temporary = ejection->temporary;
	writing->known = &ejection->known;
	if (ejection->replaces_manifest &&
	    manifest_begin(ejection->job.store, &ejection->written) == OK)
		writing->written = &ejection->written;
	TRY(tree_write(writing));
	if (syncfs(writing->directory) != 0)
		return fail_errno("cannot flush the files");
	const struct manifest_head head = {
		STAGE_EJECTED, view_revision(tree_view(ejection->fs.root)), writing->entries,
		bytes_of_string(ejection->directory), buffer_bytes(&ejection->job.prefix)};
	if (writing->written != NULL)
		(void)commit(writing->written, &head);
	TRY(tree_write_root(writing));
	return fsync(writing->directory) == 0 ? OK : fail_errno("cannot flush it");
}

static enum error print_result(const struct ejection *ejection)
{
	struct buffer text = {0};
	buffer_append(&text, BYTES("ejected "));
	escape_c(bytes_of_string(ejection->directory), &text);
	buffer_printf(&text, ": %" PRIu64 " %s history stays in ", ejection->writing.entries,
		      ejection->writing.entries == 1 ? "entry; its" : "entries; their");
	escape_c(bytes_of_string(ejection->job.store), &text);
	buffer_append_byte(&text, '\n');
	const enum error error = text.failed ? ERR_NO_MEMORY : cli_write(buffer_bytes(&text));
	buffer_free(&text);
	return error;
}

/* The walk keeps a descriptor open for each level, and sets every mode itself. */
static enum error prepare_process(void)
{
	struct rlimit limit;
	if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
		limit.rlim_cur = limit.rlim_max;
		(void)setrlimit(RLIMIT_NOFILE, &limit);
	}
	(void)umask(0077);
	(void)signal(SIGXFSZ, SIG_IGN);
	return chdir("/") == 0 ? OK : fail_errno("cannot enter /");
}

static enum error eject(const char *typed, struct ejection *ejection)
{
	TRY(error_context(path_resolve(typed, ejection->directory), "DIR"));
	TRY(prepare_process());
	int *directory = &ejection->writing.directory;
	enum error error = leave_mount(ejection->directory, &ejection->job, directory);
	if (error == OK)
		error = eject_marker_lock(*directory, &ejection->lock);
	TRY(error_context(error, "cannot eject %s", typed));
	TRY(error_context(
		write_files(ejection),
		"%s is unmounted and not yet whole; run `revfs eject` again after mending this",
		typed));
	TRY(print_result(ejection));
	if (fstab_mounts_at_boot(ejection->directory))
		cli_say(FSTAB " still mounts a store on %s; remove that line, or the next boot "
			      "hides these files",
			ejection->directory);
	if (ejection->writing.incomplete == 0)
		return OK;
	(void)fflush(stdout);
	return fail(ERR_NOT_PERMITTED, "%s is ejected, but the files above are not whole", typed);
}

static int run_eject(struct arguments *arguments)
{
	int status = cli_parse(arguments, NULL, 0, 1, 1);
	if (status != EXIT_DONE)
		return status;
	struct ejection ejection = {.lock = -1, .writing.directory = -1};
	status = cli_finish(eject(arguments->words[0], &ejection));
	manifest_end(&ejection.written);
	manifest_free(&ejection.known);
	if (ejection.fs.root != NULL)
		node_release(ejection.fs.root);
	if (ejection.fs.mvcc != NULL)
		(void)mvcc_close(ejection.fs.mvcc);
	file_close(ejection.lock);
	file_close(ejection.writing.directory);
	buffer_free(&ejection.job.prefix);
	return status;
}

const struct command command_eject = {
	.name = "eject",
	.summary = "end a mount, and leave its tree as plain files",
	.usage = "DIR",
	.help = "Unmounts DIR, and writes the current tree into it, with every attribute. The\n"
		"store stays, and adopting DIR again continues its history. If it is cut short,\n"
		"run it again.\n"
		"\n"
		"A file beneath the mount that the store does not have is kept, and named. If the\n"
		"tree has a file of that name, it is kept as NAME.revfs-hidden.",
	.example = "revfs eject /srv/conf",
	.run = run_eject,
};
