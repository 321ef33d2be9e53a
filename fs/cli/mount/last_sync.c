/* Asking a mount to save everything, as its owner if the caller has no access. */
#include "fs/cli/mount/last_sync.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "fs/cli/common/client.h"

/* Finds a status line other than the first, and returns the text from its value onwards. */
static const char *value_of(struct buffer *status, const char *label)
{
	const char *text = buffer_string(status);
	const char *line = text != NULL ? strstr(text, label) : NULL;
	return line != NULL ? line + strlen(label) : "";
}

static bool has_io_alarm(struct buffer *status)
{
	const char *alarms = value_of(status, "\nalarm ");
	return memmem(alarms, strcspn(alarms, "\n"), "IO", 2) != NULL;
}

typedef void question(struct client *client, struct last_sync *sync);

/* The daemon of an earlier version refuses the verb, and has no need of it. */
static void ask_to_pause(struct client *client, struct last_sync *sync)
{
	(void)sync;
	struct buffer reply = {0};
	(void)client_call(client, &(struct request){.verb = "pause-inotify"}, &reply);
	buffer_free(&reply);
}

static void ask_to_sync(struct client *client, struct last_sync *sync)
{
	struct buffer reply = {0};
	sync->error = client_call(client, &(struct request){.verb = "sync"}, &reply);
	(void)snprintf(sync->reason, sizeof sync->reason, "%s", error_message(sync->error));
	buffer_clear(&reply);
	const enum error error = client_call(client, &(struct request){.verb = "status"}, &reply);
	if (error == OK)
		sync->daemon = (pid_t)strtol(value_of(&reply, "\npid "), NULL, 10);
	if (error == ERR_DENIED)
		sync->error = OK;
	sync->permanent = error != OK || has_io_alarm(&reply);
	buffer_free(&reply);
	ask_to_pause(client, sync);
}

static void ask_held(const struct mount_entry *mount, int root, question *ask,
		     struct last_sync *sync)
{
	struct client client = {.descriptor = openat(root, ".", O_RDONLY | O_CLOEXEC),
				.mountpoint = (char *)mount->mountpoint};
	if (client.descriptor < 0) {
		if (errno != EACCES && errno != ENOTCONN && errno != ECONNABORTED) {
			sync->error = fail_errno("cannot ask the daemon to sync");
			(void)snprintf(sync->reason, sizeof sync->reason, "%s",
				       error_message(sync->error));
		}
		return;
	}
	ask(&client, sync);
	(void)close(client.descriptor);
}

/* The kernel lets nobody but its owner into a user's mount, not even root. */
static enum error ask_as_owner(const struct mount_entry *mount, int root, question *ask,
			       struct last_sync *sync)
{
	int ends[2];
	if (pipe2(ends, O_CLOEXEC) != 0)
		return fail_errno("cannot sync %s", mount->mountpoint);
	const pid_t pid = fork();
	if (pid == 0) {
		(void)setgroups(0, NULL); /* a user namespace may forbid it */
		if (setresgid(mount->gid, mount->gid, mount->gid) == 0 &&
		    setresuid(mount->uid, mount->uid, mount->uid) == 0)
			(void)prctl(PR_SET_PDEATHSIG, SIGKILL);
		ask_held(mount, root, ask, sync);
		_exit(write(ends[1], sync, sizeof *sync) != sizeof *sync);
	}
	enum error error = pid > 0 ? OK : fail_errno("cannot sync %s", mount->mountpoint);
	(void)close(ends[1]);
	if (error == OK && read(ends[0], sync, sizeof *sync) != sizeof *sync)
		error = fail(ERR_IO, "cannot sync %s as its owner", mount->mountpoint);
	(void)close(ends[0]);
	if (pid > 0)
		(void)waitpid(pid, NULL, 0);
	return error;
}

static enum error ask_mount(const struct mount_entry *mount, question *ask, struct last_sync *sync)
{
	int root;
	*sync = (struct last_sync){0};
	TRY(mount_hold(mount, &root));
	enum error error = OK;
	if (geteuid() == 0 && mount->uid != 0)
		error = ask_as_owner(mount, root, ask, sync);
	else
		ask_held(mount, root, ask, sync);
	(void)close(root);
	return error;
}

enum error last_sync_run(const struct mount_entry *mount, struct last_sync *sync)
{
	return ask_mount(mount, ask_to_sync, sync);
}

void mount_pause_inotify(const struct mount_entry *mount)
{
	struct last_sync ignored;
	(void)ask_mount(mount, ask_to_pause, &ignored);
}
