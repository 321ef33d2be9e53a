/*
 * Transactions. One is compared with a copy of the plain directory while it is open. They are
 * serializable, so after a commit its calls are made again in the plain directory itself, where
 * they must give the same results whatever happened to the live tree meanwhile.
 */
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "tests/model/content.h"
#include "tests/model/outside.h"
#include "tests/model/plain.h"

#define CALLS_MAX 200

struct txn {
	struct pair pair;
	bool atomic;   /* it is that of `revfs atomic`, and not made with mkdir */
	bool overlaps; /* the live tree had unsaved changes when it began, or was used since */
	struct call calls[CALLS_MAX];
	long results[CALLS_MAX];
	size_t count;
};

static bool has_unsaved_files(const struct model *model)
{
	bool open = false;
	for (size_t i = 0; i < SLOTS; i++)
		open |= model->live.plain.slots[i].file >= 0;
	return open && model_has(model, FEATURE_UNSAVED);
}

/* A name of the file in a live slot, or NULL. */
static const char *name_of_slot(const struct model *model, const struct outside_change *change,
				size_t slot)
{
	if (!change->named[slot])
		return NULL;
	return image_find_inode(&change->plain, inode_of_file(model->live.plain.slots[slot].file))
		->path;
}

/* A transaction may start from what is saved, and so lack the latest changes of an open file. */
static void take_saved_versions(struct model *model, const struct outside_change *change,
				const struct side *draft)
{
	struct side saved;
	side_open(&saved, "mnt/@rev/latest");
	for (size_t i = 0; i < SLOTS; i++) {
		const char *path = name_of_slot(model, change, i);
		if (path != NULL)
			plain_take_file(saved.root, draft->root, path);
	}
	plain_drop_implied(draft, saved.root);
	REQUIRE(side_close(&saved) == 0, "@rev/latest");
}

/* False if it is refused. */
static bool begin(struct model *model, struct txn *txn)
{
	char root[PATH_MAX] = "mnt/@txn/t";
	if (txn->atomic) {
		journal_add("revfs atomic");
		/* If the command never runs, the empty line stands for the root that it prints. */
		shell_start(&model->atomic_shell,
			    "rm -f began; \"${REVFS:-revfs}\" -C mnt atomic -- sh -c ': >\"$0\"; "
			    "echo \"$REVFS_TXN\" >&4; read -r end <&4; exit \"${end:-3}\"' "
			    "\"$PWD/began\"; end=$?; [ -e began ] || echo >&4; (exit $end)");
		shell_read_line(&model->atomic_shell, root, sizeof root);
		if (root[0] == '\0') {
			(void)shell_wait(&model->atomic_shell);
			if (!command_was_refused(model, &model->atomic_shell))
				fail("revfs atomic did not begin: %s", model->atomic_shell.output);
			return false;
		}
	} else {
		journal_add("mkdir @txn/t");
		if (mkdir(root, 0755) != 0) {
			REQUIRE(is_refusal(model, -errno), root);
			return false;
		}
	}
	plain_clone(&model->live.plain, "draft");
	side_open(&txn->pair.plain, "draft");
	side_open(&txn->pair.mounted, root);
	return true;
}

static void make_call(struct model *model, struct txn *txn)
{
	struct call *call = &txn->calls[txn->count];
	*call = choose_call(model, &txn->pair.plain);
	/* What a full store does to these two is checked in the live tree. */
	if (model_is_full(model) && call->kind == CALL_STORE)
		call->kind = CALL_WRITE;
	if (model_is_full(model) && call->kind == CALL_OPEN)
		call->flags &= ~O_TRUNC;
	const long result = step_call(model, &txn->pair, call);
	if (!is_refusal(model, result))
		txn->results[txn->count++] = result;
}

static void work(struct model *model, struct txn *txn)
{
	static const uint32_t lengths[] = {3, 10, 10, 30, CALLS_MAX};
	struct dice *dice = &model->dice;
	/* A full store can end in a remount, which would end the transaction. */
	const bool may_overlap = !model_is_full(model) && one_in(dice, 3);
	for (uint32_t left = 1 + roll(dice, ROLL_AMONG(dice, lengths)); left > 0; left--) {
		make_call(model, txn);
		if (!may_overlap || !one_in(dice, 4))
			continue;
		txn->overlaps = true;
		if (model_has(model, FEATURE_RAW) && one_in(dice, 8))
			step_raw(model);
		else
			step_random_call(model);
	}
	if (one_in(dice, 4))
		compare_pair(&txn->pair, model->options.fields, "in the transaction");
	if (!model_has(model, FEATURE_UNSAVED) || one_in(dice, 2)) {
		journal_add("txn: close all");
		const long result = side_close_files(&txn->pair.mounted);
		if (result != 0)
			fail("close gives %s", strerrorname_np((int)-result));
	}
}

/* Returns whether it was committed. */
static bool end(struct model *model, const struct txn *txn, bool commit)
{
	bool conflict = false;
	bool refused = false;
	long result = 0;
	if (txn->atomic) {
		struct shell *shell = &model->atomic_shell;
		journal_add("txn: exit %d", commit ? 0 : 3);
		shell_write_line(shell, commit ? "0" : "3");
		result = shell_wait(shell) - (commit ? 0 : 3);
		journal_append(" %s", shell->output);
		refused = command_was_refused(model, shell);
		conflict = strstr(shell->output, "where it began") != NULL;
	} else {
		result = control("%s t", commit ? "commit" : "abort");
		refused = is_refusal(model, result);
		conflict = result == -EAGAIN;
		REQUIRE(result == 0 || rmdir("mnt/@txn/t") == 0, "@txn/t");
	}
	if (result != 0 && !refused && !(conflict && txn->overlaps))
		fail(conflict ? "a conflict, though nothing else was done since it began"
			      : "the transaction did not end as it should");
	return commit && result == 0;
}

static bool has_last_name(const char *path, const char *name)
{
	const char *slash = strrchr(path, '/');
	return strcmp(slash != NULL ? slash + 1 : path, name) == 0;
}

/*
 * A transaction that made a name and removed it again does not conflict with a new, unsaved file of
 * that name, but its calls would remove that file. Saving the file makes them conflict.
 */
static void save_namesakes(struct model *model, const struct txn *txn,
			   const struct outside_change *change)
{
	for (size_t i = 0; i < SLOTS; i++) {
		char saved[PATH_SIZE + 32];
		const char *path = name_of_slot(model, change, i);
		if (path == NULL)
			continue;
		FORMAT(saved, "mnt/@rev/latest/%s", path);
		if (faccessat(AT_FDCWD, saved, F_OK, AT_SYMLINK_NOFOLLOW) == 0)
			continue;
		const char *name = strrchr(saved, '/') + 1;
		for (size_t j = 0; j < txn->count; j++) {
			const enum call_kind kind = txn->calls[j].kind;
			if (txn->results[j] == 0 && has_last_name(txn->calls[j].path, name) &&
			    (kind == CALL_UNLINK || kind == CALL_RMDIR || kind == CALL_RENAME)) {
				save_slot(model, i);
				break;
			}
		}
	}
}

/*
 * With `unsaved`, the transaction comes before some changes to open files, and has not read them.
 */
static void replay(const struct txn *txn, bool unsaved)
{
	struct side side;
	side_open(&side, "plain");
	for (size_t i = 0; i < txn->count; i++) {
		const enum call_kind kind = txn->calls[i].kind;
		const bool idle = txn->results[i] < 0 || kind == CALL_READ ||
				  (kind == CALL_STORE && txn->results[i] == 0);
		if (unsaved && idle)
			continue;
		const long result = call_make(&side, &txn->calls[i]);
		if (result == txn->results[i] || (unsaved && kind == CALL_LOAD))
			continue;
		call_describe(&txn->calls[i], "again, as of the commit: ");
		fail("the commit is not serializable: this call gave %ld, and would give %ld now",
		     txn->results[i], result);
	}
	REQUIRE(side_close(&side) == 0, "plain");
}

/* A copy of an open file, with no name. */
static int keep_copy(int file)
{
	struct stat status;
	const int source = content_reopen(file, O_RDONLY);
	const int copy = open("kept", O_RDWR | O_CREAT | O_EXCL, 0600);
	REQUIRE(copy >= 0 && unlink("kept") == 0 && fstat(source, &status) == 0, "kept");
	content_copy(source, copy);
	REQUIRE(fchmod(copy, status.st_mode & ALLPERMS) == 0 && close(source) == 0, "kept");
	return copy;
}

/* `copy` has what the open file held, under `path`, before the commit. */
static void settle_open_file(int file, int copy, const char *path, int64_t revision)
{
	struct stat now;
	struct stat before;
	const int changed = content_reopen(file, O_RDWR);
	REQUIRE(fstat(changed, &now) == 0 && fstat(copy, &before) == 0, path);
	if (now.st_nlink == 0 || content_difference(copy, changed) >= 0)
		expect_in_history(path, copy, revision);
	/* No revision holds what a transaction did to a file that it then removed. */
	if (now.st_nlink == 0) {
		content_copy(copy, changed);
		REQUIRE(fchmod(changed, before.st_mode & ALLPERMS) == 0, path);
	}
	REQUIRE(close(changed) == 0 && close(copy) == 0, path);
}

static void imitate(struct model *model, const struct txn *txn, const struct outside_change *change)
{
	const struct slot *slots = model->live.plain.slots;
	int copies[SLOTS];
	for (size_t i = 0; i < SLOTS; i++)
		copies[i] = change->named[i] ? keep_copy(slots[i].file) : -1;
	replay(txn, has_unsaved_files(model));
	for (size_t i = 0; i < SLOTS; i++)
		if (copies[i] >= 0)
			settle_open_file(slots[i].file, copies[i], name_of_slot(model, change, i),
					 change->revision);
	/* A cluster keeps no inode number for a plain file, so a new one can pass for the old. */
	if (model->options.etcd != NULL)
		outside_follow_inodes(model, change);
}

void step_transaction(struct model *model)
{
	struct txn *txn = calloc(1, sizeof *txn);
	REQUIRE(txn != NULL, "a transaction");
	txn->pair.place = "txn: ";
	txn->atomic = one_in(&model->dice, 3);
	struct outside_change change = outside_begin(model);
	if (!begin(model, txn)) {
		outside_end_refused(model, &change);
		free(txn);
		return;
	}
	txn->overlaps = has_unsaved_files(model);
	if (txn->overlaps)
		take_saved_versions(model, &change, &txn->pair.plain);
	outside_free(&change);
	work(model, txn);

	change = outside_observe(model);
	save_namesakes(model, txn, &change);
	outside_free(&change);
	change = outside_begin(model);
	const bool committed = end(model, txn, !one_in(&model->dice, 8));
	/* Files of a transaction that has ended may fail to close. */
	(void)side_close(&txn->pair.mounted);
	REQUIRE(side_close(&txn->pair.plain) == 0, "draft");
	plain_remove(AT_FDCWD, "draft");
	if (committed) {
		imitate(model, txn, &change);
		outside_end(model, &change, "after the commit");
	} else {
		outside_end_refused(model, &change);
	}
	free(txn);
}
