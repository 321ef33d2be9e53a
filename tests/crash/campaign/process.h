/* The processes under test: a daemon that serves ./mnt, or any program under the shim. */
#pragma once

#include <sys/types.h>

#include "tests/crash/campaign/campaign.h"
#include "tests/crash/shim/shim.h"

/* Makes blank orders, which every process started with `shimmed` obeys from then on. */
struct orders *orders_create(void);

/* Sets the call that is `countdown` calls ahead to fail. */
void orders_arm(struct orders *orders, enum strike strike, long countdown);

/* The same for a fault by name: allocation, io, full, kill, or dead (every later call fails). */
void orders_arm_fault(struct orders *orders, const char *name, long countdown);

/* Whether a write or flush of the log or the data file of ./store has failed with EIO. */
bool orders_struck_store(const struct orders *orders);

/* As error_context, with the call that was struck. */
enum error orders_context(enum error error, const struct orders *orders, long point);

/* Its output replaces ./output. It is killed if the campaign ends. */
pid_t process_start(const struct campaign *campaign, const char *const words[], bool shimmed);

/* Waits for its end. ERR_WRONG if a signal ended it or it hangs. */
enum error process_wait(pid_t pid, int *exit_status);
void process_print_output(void);

struct daemon {
	pid_t pid;
	int notices; /* where it says that it is ready */
	int root;    /* of the mount, once it is ready; else -1 */
};

/* Starts `revfs mount` in the foreground. `option` may be NULL. */
void daemon_start(struct daemon *daemon, const struct campaign *campaign, const char *store,
		  const char *option, bool shimmed);

/* Fails if the daemon ends first. It must be ended with one of the two below all the same. */
enum error daemon_wait_ready(struct daemon *daemon);

/*
 * After a SIGKILL. The campaign ends if the daemon lingers, which would keep its clients waiting.
 */
void daemon_wait_death(const struct daemon *daemon);

/* Sends SIGKILL, and leaves the dead mount. ERR_WRONG if anything else had ended the daemon. */
enum error daemon_kill(struct daemon *daemon);

/* Sends SIGTERM, and is then as process_wait. */
enum error daemon_stop(struct daemon *daemon, int *exit_status);

/* If the directory has this symlink, processes run with their clock that many seconds ahead. */
#define CLOCK_LINK "clock"
