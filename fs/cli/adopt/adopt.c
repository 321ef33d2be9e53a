/*
 * `revfs adopt`: a mount that first takes in the files that it covers. All of it runs in the
 * daemon.
 *
 * 1. The originals are only ever read.
 * 2. The first pass copies them while they are in use. The second runs once the mount covers them
 *    and before it answers, so no change that was made through a path falls between the two.
 * 3. The store's manifest names the directory before anything is put, so a later run can go on.
 */
#include <fcntl.h>
#include <inttypes.h>
#include <malloc.h>
#include <unistd.h>

#include "fs/cli/adopt/commands.h"
#include "fs/cli/adopt/eject_marker.h"
#include "fs/cli/adopt/needed_options.h"
#include "fs/cli/adopt/places.h"
#include "fs/cli/common/mount_find.h"
#include "fs/cli/common/output.h"
#include "fs/cli/mount/daemonize.h"
#include "fs/cli/mount/mount_probe.h"
#include "fs/cli/mount/mount_users.h"
#include "fs/cli/store/deferred_signals.h"
#include "fs/runtime/process.h"
#include "fs/text/escape.h"
#include "mvcc/history.h"
#include "store/base/cancel.h"

struct adoption {
	struct mount_hooks hooks;
	struct mount_plan plan;
	char default_store[PATH_MAX];
	struct intake intake;
	struct mount_entry originals;
	bool covers_fstab; /* and that lacks the line for this mount */
	bool shuts_others_out;
	bool lacks_options; /* the second pass found a need when the mount was made already */
};

static struct adoption *adoption_of(struct mount_hooks *hooks)
{
	return CONTAINER_OF(hooks, struct adoption, hooks);
}

static enum error begin_action(const char *message, struct author *author)
{
	const struct action_label label = {.kind = ACTION_ADOPT,
					   .uid = geteuid(),
					   .login_uid = process_login_uid(getpid()),
					   .program = BYTES("revfs"),
					   .message =
						   bytes_of_string(message != NULL ? message : "")};
	author->uid = label.uid;
	return action_new(&label, &author->action);
}

struct last_action {
	struct mvcc *mvcc;
	struct action_row row;
	enum error error;
};

static bool take_action(void *context, const struct record *record)
{
	struct last_action *last = context;
	last->error = action_of_record(last->mvcc, record, &last->row);
	return false;
}

/* True after a run that was killed between its revision and its manifest. */
static bool ends_with_adoption(struct mvcc *mvcc)
{
	const int64_t revision = mvcc_revision(mvcc);
	struct last_action last = {.mvcc = mvcc};
	const bool does = history_scan(mvcc, (struct revision){revision, 0}, revision, FORWARD,
				       take_action, &last) == OK &&
			  last.error == OK && last.row.label.kind == ACTION_ADOPT;
	action_row_free(&last.row);
	return does;
}

/* An empty manifest, which says whose store it is. */
static enum error claim_store(const struct intake *intake)
{
	struct manifest_writer writer = {0};
	enum error error = manifest_begin(intake->store, &writer);
	if (error == OK)
		error = manifest_commit(&writer, &(struct manifest){0}, &intake->head);
	manifest_end(&writer);
	return error;
}

/*
 * Refuses a store with anything that the directory lacks. Empties a manifest that is out of
 * date.
 */
static enum error check_store(const struct adoption *adoption, struct manifest *known)
{
	const struct intake *intake = &adoption->intake;
	const char *directory = adoption->plan.paths.mountpoint;
	const int64_t revision = mvcc_revision(intake->mvcc);
	if (revision > 1 && !manifest_is_of(known, directory, intake->head.prefix))
		return fail(ERR_EXISTS, "the store %s has other files; name a new one with --store",
			    intake->store);
	if (revision > 1 && revision == known->head.revision)
		return OK;
	if (revision > 1 && !ends_with_adoption(intake->mvcc))
		return fail(ERR_EXISTS,
			    "it was adopted before, and %s has changes that it lacks; mount that "
			    "store on it, or name a new one with --store",
			    intake->store);
	manifest_free(known);
	return claim_store(intake);
}

static enum error check_signals(struct cancel *cancel)
{
	(void)cancel;
	return ending_signal_is_pending()
		       ? fail(ERR_INTERRUPTED, "interrupted; nothing was mounted")
		       : OK;
}

static enum error run_pass(struct adoption *adoption)
{
	struct intake *intake = &adoption->intake;
	struct manifest known;
	struct cancel cancel = {check_signals};
	struct cancel *before = cancel_set(&cancel);
	enum error error = manifest_load(intake->store, &known);
	if (error == OK && intake->passes == 0)
		error = check_store(adoption, &known);
	if (error == OK)
		error = intake_run(intake, &known);
	(void)cancel_set(before);
	manifest_free(&known);
	if (error == OK)
		error = options_add_needed(&adoption->plan.options, intake->root, intake->needs,
					   &adoption->shuts_others_out);
	return error_context(error, "cannot adopt %s", adoption->plan.paths.mountpoint);
}

static enum error on_opened(struct mount_hooks *hooks, struct mvcc *mvcc, int beneath)
{
	struct adoption *adoption = adoption_of(hooks);
	const struct mount_plan *plan = &adoption->plan;
	adoption->intake =
		(struct intake){.mvcc = mvcc,
				.store = plan->paths.store,
				.root = beneath,
				.head = {.stage = STAGE_ADOPTED,
					 .directory = bytes_of_string(plan->paths.mountpoint),
					 .prefix = plan->options.fs.prefix}};
	adoption->originals = plan->paths;
	if (!mount_identify(beneath, "", &adoption->originals.identity))
		return fail_errno("cannot examine %s", plan->paths.mountpoint);
	/* A service with its own mount namespace has them open through a copy of that mount. */
	adoption->originals.identity.id = 0;
	TRY(begin_action(plan->options.message, &adoption->intake.author));
	return run_pass(adoption);
}

static enum error on_covered(struct mount_hooks *hooks)
{
	struct adoption *adoption = adoption_of(hooks);
	const size_t listed = adoption->plan.options.list.size;
	TRY(run_pass(adoption));
	adoption->lacks_options = adoption->plan.options.list.size != listed;
	(void)malloc_trim(0);
	return OK;
}

static void print_result(const struct adoption *adoption)
{
	const struct mount_plan *plan = &adoption->plan;
	struct buffer text = {0};
	buffer_append(&text, BYTES("adopted "));
	escape_c(bytes_of_string(plan->paths.mountpoint), &text);
	buffer_printf(&text, ": %" PRIu64 " %s, stored in ", adoption->intake.head.entries,
		      adoption->intake.head.entries == 1 ? "entry" : "entries");
	escape_c(bytes_of_string(plan->paths.store), &text);
	buffer_append_byte(&text, '\n');
	fstab_line(plan, &text);
	if (buffer_status(&text) == OK)
		(void)cli_write(buffer_bytes(&text));
	(void)fflush(stdout);
	buffer_free(&text);
}

static void say_tally(struct tally *tally, const char *one, const char *many, const char *what)
{
	if (tally->count > 0 && buffer_string(&tally->first) != NULL)
		cli_say("%" PRIu64 " %s %s: %s%s", tally->count, tally->count == 1 ? one : many,
			what, buffer_string(&tally->first), tally->count == 1 ? "" : ", and more");
}

static void on_ready(struct mount_hooks *hooks)
{
	struct adoption *adoption = adoption_of(hooks);
	struct intake *intake = &adoption->intake;
	const char *directory = adoption->plan.paths.mountpoint;
	print_result(adoption);
	if (adoption->covers_fstab)
		cli_say("at boot, the original /etc/fstab is read, so that one needs the line; see "
			"revfs adopt --help");
	if (adoption->lacks_options)
		cli_say("a file that has just changed needs an option that the mount lacks; "
			"unmount "
			"it, and mount it with that line");
	if (adoption->shuts_others_out)
		cli_say("other users can no longer enter %s; that needs the line user_allow_other "
			"in "
			"/etc/fuse.conf, and --allow-other",
			directory);
	say_tally(&intake->escaped, "reserved name shows", "reserved names show",
		  "escaped until `revfs eject`");
	say_tally(&intake->protected, "file is", "files are", "no longer immutable or append-only");
	say_tally(&intake->linked_outside, "file is", "files are",
		  "no longer hard-linked to a name outside the directory");
	mount_name_covered_users(&adoption->originals);
}

static enum error check_directory(const char *typed, const char *directory)
{
	struct mount_entry mount;
	if (mount_find(MOUNT_AT, directory, &mount) == OK) {
		if (mount_probe(directory) != MOUNT_DEAD)
			return fail(ERR_BUSY, "%s is a revfs mount already, of %s", typed,
				    mount.store);
		TRY(mount_clear_dead(directory));
	}
	const int file = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (file < 0)
		return fail_errno("cannot adopt %s", typed);
	const bool half_ejected = eject_marker_is_in(file);
	const bool has_marker_name = faccessat(file, EJECT_MARKER, F_OK, AT_SYMLINK_NOFOLLOW) == 0;
	(void)close(file);
	if (half_ejected)
		return fail(ERR_BUSY, "an eject of %s was cut short; run `revfs eject` again first",
			    typed);
	if (has_marker_name)
		return fail(ERR_EXISTS,
			    "cannot adopt %s: `revfs eject` needs the name " EJECT_MARKER
			    "; rename that file",
			    typed);
	TRY(error_context(check_not_kernel_files(directory), "cannot adopt %s", typed));
	TRY(error_context(check_no_mounts_below(directory), "cannot adopt %s", typed));
	return error_context(check_no_mounted_store_below(directory), "cannot adopt %s", typed);
}

static enum error prepare(struct adoption *adoption)
{
	struct mount_plan *plan = &adoption->plan;
	struct mount_options *options = &plan->options;
	char directory[PATH_MAX];
	TRY(error_context(path_resolve(options->mountpoint, directory), "DIR"));
	if (options->store == NULL) {
		TRY(default_store_of(directory, adoption->default_store));
		options->store = adoption->default_store;
		if (path_is_within(options->store, directory) && strcmp(directory, "/") != 0)
			return fail(ERR_INVALID,
				    "the store %s would be in %s; name another with --store",
				    options->store, options->mountpoint);
	}
	TRY(mount_plan_check(plan));
	if (plan->kind != SOURCE_DIRECTORY)
		return fail(ERR_INVALID, "the store must be a new directory, and %s is none",
			    options->store);
	TRY(check_directory(options->mountpoint, directory));
	adoption->covers_fstab = strcmp(directory, "/etc") == 0 && !fstab_mounts_at_boot(directory);
	/* Or this process would be one that is still working in the originals. */
	return chdir("/") == 0 ? OK : fail_errno("cannot enter /");
}

static int run_adopt(struct arguments *arguments)
{
	struct adoption adoption = {.hooks = {on_opened, on_covered, on_ready}};
	struct mount_options *options = &adoption.plan.options;
	adoption.plan.hooks = &adoption.hooks;
	int status = mount_options_parse(arguments, SYNTAX_ADOPT, options);
	if (status == EXIT_DONE && (options->fs.read_only || options->cluster.endpoints != NULL))
		status = cli_usage(arguments, "adopt takes none of --read-only, --rev and --etcd");
	if (status == EXIT_DONE && options->fs.prefix.size == 0)
		status = cli_usage(arguments,
				   "an empty --prefix has no key for DIR's own mode and owner");
	if (status == EXIT_DONE)
		status = cli_finish(prepare(&adoption));
	if (status == EXIT_DONE)
		status = daemon_run(&adoption.plan);
	intake_free(&adoption.intake);
	mount_options_free(options);
	return status;
}

const struct command command_adopt = {
	.name = "adopt",
	.summary = "put a directory's files in a new store, and mount that on it",
	.usage = "DIR [--store STORE] [-m MESSAGE] [MOUNT OPTION...]",
	.help = "Takes in all of DIR as one revision, with every attribute, and mounts the store\n"
		"on DIR with the options that its files need. It prints the line of fstab that\n"
		"mounts it again, and names the processes that still use the originals. Those\n"
		"stay beneath the mount. If it is cut short, run it again.\n"
		"\n"
		"For /etc, put the line in fstab before you adopt, or eject, add it and adopt\n"
		"again: the fstab that is read at boot is the one beneath the mount.\n"
		"\n"
		"  --store STORE         by default, DIR's path with dashes for slashes, in\n"
		"                        /var/lib/revfs for root and else $XDG_STATE_HOME/revfs\n"
		"  -m, --message TEXT    shown in the history\n"
		"\n"
		"It takes the options of revfs mount, except those that make a mount read-only\n"
		"or use a cluster.",
	.example = "revfs adopt /srv/conf --keep 90d",
	.run = run_adopt,
};
