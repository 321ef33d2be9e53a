/* Works a mount with system calls, as programs do. */
#include "tests/crash/campaign/load.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include "tests/crash/campaign/dropping.h"
#include "tests/crash/shim/shim.h"

#define REVISIONS_KEPT 20
#define WRITE_SIZE 50000

/* Sets one of the promises, or with `rises`, only raises it. */
static void promise(struct load *load, int64_t *field, int64_t value, bool rises)
{
	struct event event = {.kind = EVENT_PROMISE, .payload_size = sizeof load->promises};
	const struct iovec parts[] = {{&event, sizeof event},
				      {&load->promises, sizeof load->promises}};
	require(pthread_mutex_lock(&load->lock) == 0);
	if (!rises || value > *field) {
		*field = value;
		require(load->trace == 0 || writev(load->trace, parts, COUNT_OF(parts)) > 0);
	}
	require(pthread_mutex_unlock(&load->lock) == 0);
}

void load_promise(struct load *load, int64_t revision)
{
	promise(load, &load->promises.revision, revision, true);
}

void load_set_promise(struct load *load, int64_t *field, int64_t value)
{
	promise(load, field, value, false);
}

static struct promises promised(struct load *load)
{
	require(pthread_mutex_lock(&load->lock) == 0);
	const struct promises promises = load->promises;
	require(pthread_mutex_unlock(&load->lock) == 0);
	return promises;
}

/* O_SYNC among the flags stands for an fsync before the close. */
enum error write_file(int at, const char *path, int flags, struct bytes bytes)
{
	const int fd = openat(at, path, O_WRONLY | O_CLOEXEC | (flags & ~O_SYNC), 0644);
	if (fd < 0)
		return fail_errno("cannot open %s", path);
	enum error error = OK;
	while (error == OK && bytes.size > 0) {
		const ssize_t size =
			write(fd, bytes.data, bytes.size < WRITE_SIZE ? bytes.size : WRITE_SIZE);
		if (size < 0)
			error = fail_errno("cannot write %s", path);
		else
			bytes = bytes_after(bytes, (size_t)size);
	}
	if (error == OK && (flags & O_SYNC) != 0 && fsync(fd) != 0)
		error = fail_errno("cannot fsync %s", path);
	if (close(fd) != 0 && error == OK)
		error = fail_errno("cannot close %s", path);
	return error;
}

enum error write_ctl(int root, const char *command)
{
	const struct path line = path_of("%s\n", command);
	return error_context(write_file(root, "@ctl", 0, bytes_of_string(line.text)), "%s",
			     command);
}

enum error read_number(int at, const char *path, const char *name, int64_t *number)
{
	struct buffer text = {0};
	const size_t length = strlen(name);
	enum error error = read_file(at, path, &text);
	const char *line = buffer_string(&text);
	while (line != NULL &&
	       (strncmp(line, name, length) != 0 || strchr(" \t", line[length]) == NULL))
		line = (line = strchr(line, '\n')) != NULL ? line + 1 : NULL;
	if (error == OK && line == NULL)
		error = fail(ERR_WRONG, "%s has no line named %s", path, name);
	if (error == OK)
		*number = strtoll(line + length, NULL, 10);
	buffer_free(&text);
	return error;
}

static enum error save(struct load *load, const char *under, const struct step *step, int file,
		       int flags)
{
	const bool appends = step->kind == STEP_APPEND;
	const struct path path =
		path_of("%s%s", under, file_path(step->after.directory, file).text);
	struct buffer memory = {0};
	const enum error error =
		write_file(load->root, path.text, flags | (appends ? O_APPEND : O_CREAT | O_TRUNC),
			   file_bytes(step->after.files[file],
				      appends ? step->before.files[file].size : 0, &memory));
	buffer_free(&memory);
	return error;
}

static enum error commit(struct load *load, const struct step *step)
{
	if (mkdirat(load->root, "@txn/t", 0755) != 0)
		return fail_errno("cannot begin a transaction");
	TRY(save(load, "@txn/t/", step, step->file, 0));
	TRY(save(load, "@txn/t/", step, step->other, 0));
	return write_ctl(load->root, "commit t");
}

static int change_names(int root, const struct step *step)
{
	const char old_directory[] = {step->before.directory, '\0'};
	const char directory[] = {step->after.directory, '\0'};
	const struct path file = file_path(directory[0], step->file);
	switch (step->kind) {
	case STEP_MKDIR:
		return mkdirat(root, directory, 0755);
	case STEP_MOVE_DIRECTORY:
		return renameat(root, old_directory, root, directory);
	case STEP_RENAME:
		return renameat(root, file.text, root, file_path(directory[0], step->other).text);
	default:
		return unlinkat(root, file.text, 0);
	}
}

static enum error sync_directory(int root)
{
	const int fd = openat(root, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	const enum error error =
		fd >= 0 && fsync(fd) == 0 ? OK : fail_errno("cannot fsync the root");
	if (fd >= 0)
		(void)close(fd);
	return error;
}

enum error load_step(struct load *load, struct random *random)
{
	const struct step step = model_step(load->model, random);
	const enum activity activity = step.kind == STEP_COMMIT ? BUSY_COMMITTING : BUSY_SAVING;
	bool waits = load->is_faulty || random_below(random, 5) == 0;
	enum error error = OK;
	load->busy[activity] = true;
	if (step.kind == STEP_COMMIT) {
		error = commit(load, &step);
		waits = true;
	} else if (step.kind == STEP_SAVE || step.kind == STEP_APPEND) {
		error = save(load, "", &step, step.file, waits ? O_SYNC : 0);
		waits |= load->close_is_durable;
		if (error != OK && load->is_faulty)
			model_doubt(load->model, step.file);
	} else if (change_names(load->root, &step) != 0) {
		error = fail_errno("cannot change a name");
	} else if (waits) {
		error = step.file % 2 == 0 ? write_ctl(load->root, "sync")
					   : sync_directory(load->root);
	}
	load->busy[activity] = false;
	if (error == OK && waits)
		load_promise(load, step.revision);
	if (error == OK && load->drops)
		error = dropping_act(load, &step, random);
	return error_context(error, "making revision %" PRId64, step.revision);
}

static enum error newest_listed(int root, const char *path, int64_t *revision)
{
	const int fd = openat(root, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	DIR *directory = fd >= 0 ? fdopendir(fd) : NULL;
	if (directory == NULL) {
		const enum error error = fail_errno("cannot list %s", path);
		require(fd < 0 || close(fd) == 0);
		return error;
	}
	for (const struct dirent *entry; (entry = readdir(directory)) != NULL;)
		if (strtoll(entry->d_name, NULL, 10) > *revision)
			*revision = strtoll(entry->d_name, NULL, 10);
	(void)closedir(directory);
	return OK;
}

static enum error newest_logged(int root, int64_t *revision)
{
	struct buffer text = {0};
	const enum error error = read_file(root, "@log", &text);
	const char *lines = buffer_string(&text);
	if (error == OK && text.size > 0) {
		const char *last = memrchr(lines, '\n', text.size - 1);
		*revision = strtoll(last != NULL ? last + 1 : lines, NULL, 10);
	}
	buffer_free(&text);
	return error;
}

static enum error link_target(int root, const char *path, int64_t *revision)
{
	char target[64] = "";
	if (readlinkat(root, path, target, sizeof target - 1) < 0)
		return fail_errno("cannot read %s", path);
	*revision = strtoll(target + strcspn(target, "0123456789"), NULL, 10);
	return OK;
}

/* Each way in which a revision's number can be learnt. */
static enum error look(struct load *load, uint32_t way, int64_t *shown)
{
	const int64_t next = promised(load).revision + 1;
	switch (way) {
	case 0:
		return read_number(load->root, "@ctl", "revision", shown);
	case 1:
		return link_target(load->root, "@rev/latest", shown);
	case 2:
		return link_target(load->root, "@at/0s-ago", shown);
	case 3:
		return newest_listed(load->root, "@rev", shown);
	case 4:
		return newest_listed(load->root, "@history/f0", shown);
	case 5:
		return newest_logged(load->root, shown);
	case 6:
		return read_number(load->root, "@meta/f1", "mod_revision", shown);
	case 7:
		return read_number(load->root, "@metrics", "etcd_debugging_mvcc_current_revision",
				   shown);
	default:
		if (faccessat(load->root, path_of("@rev/%" PRId64, next).text, F_OK, 0) == 0)
			*shown = next;
		return OK;
	}
}

enum error load_look(struct load *load, struct random *random)
{
	int64_t shown = 0;
	const enum error error = look(load, random_below(random, 9), &shown);
	load_promise(load, shown);
	return error == ERR_NOT_FOUND || error == ERR_RANGE ? OK : error;
}

static enum error command(struct load *load, enum activity activity, const char *line)
{
	load->busy[activity] = true;
	const enum error error = write_ctl(load->root, line);
	load->busy[activity] = false;
	return error;
}

static enum error move_tag(struct load *load, int64_t revision)
{
	promise(load, &load->promises.tagged, 0, false);
	if (unlinkat(load->root, "@tag/" TAG_NAME, 0) != 0 && errno != ENOENT)
		return fail_errno("cannot remove the tag");
	TRY(write_ctl(load->root, path_of("tag " TAG_NAME " %" PRId64, revision).text));
	promise(load, &load->promises.tagged, revision, false);
	return OK;
}

enum error load_maintain(struct load *load, struct random *random)
{
	const struct promises promises = promised(load);
	const int64_t target = promises.revision - random_below(random, REVISIONS_KEPT);
	const uint32_t choice = random_below(random, 8);
	if (choice == 0)
		return move_tag(load, promises.revision);
	if (choice == 1)
		return command(load, BUSY_DEFRAGMENTING, "defrag");
	if (target <= promises.compacted)
		return OK;
	const enum error error =
		command(load, BUSY_COMPACTING, path_of("compact %" PRId64, target).text);
	if (error == OK)
		promise(load, &load->promises.compacted, target, true);
	/* One that a crash cut short may have gone further. */
	return error == ERR_RANGE ? OK : error;
}

static void *work(void *context)
{
	struct worker *worker = context;
	struct load *load = worker->load;
	enum error error = OK;
	while (error == OK && !load->ending) {
		(void)usleep(random_below(&worker->random, worker->pause_microseconds_max));
		error = worker->act(load, &worker->random);
	}
	require(pthread_mutex_lock(&load->lock) == 0);
	if (error != OK && !load->failed) {
		load->failure = path_of("%s", error_message(error));
		load->failed = true;
	}
	require(pthread_mutex_unlock(&load->lock) == 0);
	return NULL;
}

void load_begin(struct load *load, struct random *random)
{
	/* Upkeep flushes everything, so some loads have little of it. */
	const uint32_t upkeep = random_below(random, 3) == 0 ? 100000 : 10000;
	load->workers[0] = (struct worker){.act = load_step, .pause_microseconds_max = 1500};
	load->workers[1] = (struct worker){.act = load_look, .pause_microseconds_max = 12000};
	load->workers[2] = (struct worker){.act = load_maintain, .pause_microseconds_max = upkeep};
	load->ending = load->failed = false;
	/* The hours that a crash took may have passed. */
	promise(load, &load->promises.point, 0, false);
	for (size_t i = 0; i < COUNT_OF(load->workers); i++) {
		struct worker *worker = &load->workers[i];
		worker->load = load;
		worker->random.state = random_below(random, UINT32_MAX);
		require(pthread_create(&worker->thread, NULL, work, worker) == 0);
	}
}

enum error load_end(struct load *load)
{
	load->ending = true;
	for (size_t i = 0; i < COUNT_OF(load->workers); i++)
		require(pthread_join(load->workers[i].thread, NULL) == 0);
	return load->failed ? fail(ERR_IO, "%s", load->failure.text) : OK;
}
