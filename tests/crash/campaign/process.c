/* Starts, waits for and ends the processes under test. */
#include "tests/crash/campaign/process.h"

#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/pidfd.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#define HANG_MS 60000

static struct path absolute(const char *name)
{
	char here[PATH_MAX];
	require(getcwd(here, sizeof here) != NULL);
	return path_of("%s/%s", here, name);
}

struct orders *orders_create(void)
{
	struct stat status;
	const int fd = open("orders", O_RDWR | O_CREAT | O_CLOEXEC, 0600);
	require(fd >= 0 && ftruncate(fd, sizeof(struct orders)) == 0 && fstat(fd, &status) == 0);
	struct orders *orders =
		mmap(NULL, sizeof *orders, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	require(orders != MAP_FAILED && close(fd) == 0);
	orders->device = status.st_dev;
	return orders;
}

void orders_arm(struct orders *orders, enum strike strike, long countdown)
{
	orders->struck = false;
	orders->countdown = countdown;
	orders->strike = strike;
}

void orders_arm_fault(struct orders *orders, const char *name, long countdown)
{
	static const struct {
		const char *name;
		enum strike strike;
		int number;
		bool lasting;
	} faults[] = {
		{"allocation", STRIKE_ALLOCATION, ENOMEM, false},
		{"io", STRIKE_IO, EIO, false},
		{"full", STRIKE_IO, ENOSPC, false},
		{"dead", STRIKE_IO, EIO, true},
		{"kill", STRIKE_KILL, 0, false},
	};
	size_t i = 0;
	while (strcmp(name, faults[i].name) != 0)
		require(++i < COUNT_OF(faults));
	orders->number = faults[i].number;
	orders->lasting = faults[i].lasting;
	orders_arm(orders, faults[i].strike, countdown);
}

bool orders_struck_store(const struct orders *orders)
{
	return orders->struck && orders->number == EIO &&
	       (strcmp(orders->call, "write") == 0 || strcmp(orders->call, "flush") == 0) &&
	       (fnmatch("*/store/data.mdb", orders->file, 0) == 0 ||
		fnmatch("*/store/log.?", orders->file, 0) == 0);
}

enum error orders_context(enum error error, const struct orders *orders, long point)
{
	if (!orders->struck)
		return error_context(error, "with nothing struck");
	return error_context(error, "call %ld struck (%s %s)", point, orders->call, orders->file);
}

pid_t process_start(const struct campaign *campaign, const char *const words[], bool shimmed)
{
	const pid_t pid = fork();
	require(pid >= 0);
	if (pid > 0)
		return pid;
	const int output = open("output", O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
	require(dup2(output, STDOUT_FILENO) >= 0 && dup2(output, STDERR_FILENO) >= 0);
	require(prctl(PR_SET_PDEATHSIG, SIGKILL) == 0);
	require(setenv("NOTIFY_SOCKET", absolute("notices").text, 1) == 0);
	require(setenv("ASAN_OPTIONS", "verify_asan_link_order=0:abort_on_error=1", 1) == 0);
	require(setenv("UBSAN_OPTIONS", "abort_on_error=1", 1) == 0);
	const bool shifted = faccessat(AT_FDCWD, CLOCK_LINK, F_OK, AT_SYMLINK_NOFOLLOW) == 0;
	if (shimmed)
		require(setenv(SHIM_VARIABLE, absolute("orders").text, 1) == 0);
	if (shifted)
		require(setenv("CLOCK_SHIFT", absolute(CLOCK_LINK).text, 1) == 0);
	if (shimmed || shifted)
		require(setenv("LD_PRELOAD",
			       path_of("%s %s", shimmed ? campaign->shim : "",
				       shifted ? campaign->clock_shim : "")
				       .text,
			       1) == 0);
	execvp(words[0], (char *const *)words);
	err(2, "cannot run %s", words[0]);
}

void process_print_output(void)
{
	struct buffer output = {0};
	if (read_file(AT_FDCWD, "output", &output) == OK)
		(void)fwrite(output.data, 1, output.size, stderr);
	buffer_free(&output);
}

/* Waits until the process ends or `fd` is readable. False if neither happens. */
static bool wait_for_either(pid_t pid, int fd, int timeout_ms)
{
	struct pollfd waits[] = {{.fd = pidfd_open(pid, 0), .events = POLLIN},
				 {.fd = fd, .events = POLLIN}};
	const int ready = poll(waits, COUNT_OF(waits), timeout_ms);
	require(ready >= 0 && close(waits[0].fd) == 0);
	return ready > 0;
}

enum error process_wait(pid_t pid, int *exit_status)
{
	int status;
	const bool ended = wait_for_either(pid, -1, HANG_MS);
	require(kill(pid, SIGKILL) == 0 && waitpid(pid, &status, 0) == pid);
	*exit_status = WEXITSTATUS(status);
	if (WIFEXITED(status))
		return OK;
	return ended ? fail(ERR_WRONG, "the process died of SIG%s", sigabbrev_np(WTERMSIG(status)))
		     : fail(ERR_WRONG, "the process hangs");
}

void daemon_start(struct daemon *daemon, const struct campaign *campaign, const char *store,
		  const char *option, bool shimmed)
{
	const struct sockaddr_un address = {.sun_family = AF_UNIX, .sun_path = "notices"};
	const struct path mountpoint = absolute("mnt");
	const char *const words[] = {campaign->revfs, "mount", "-f", store,
				     mountpoint.text, option,  NULL};
	remove_tree(address.sun_path);
	daemon->notices = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	require(bind(daemon->notices, (const struct sockaddr *)&address, sizeof address) == 0);
	daemon->root = -1;
	daemon->pid = process_start(campaign, words, shimmed);
}

enum error daemon_wait_ready(struct daemon *daemon)
{
	char notice[256];
	if (!wait_for_either(daemon->pid, daemon->notices, HANG_MS))
		return fail(ERR_WRONG, "the mount hangs");
	if (recv(daemon->notices, notice, sizeof notice, 0) < 0)
		return fail(ERR_UNAVAILABLE, "the daemon ended before it had mounted");
	daemon->root = open("mnt", O_PATH | O_DIRECTORY | O_CLOEXEC);
	return daemon->root >= 0 ? OK : fail_errno("cannot enter the mount");
}

void daemon_wait_death(const struct daemon *daemon)
{
	require(wait_for_either(daemon->pid, -1, HANG_MS));
}

static void let_go(struct daemon *daemon, int signal)
{
	require(daemon->root < 0 || close(daemon->root) == 0);
	require(kill(daemon->pid, signal) == 0 && close(daemon->notices) == 0);
}

enum error daemon_kill(struct daemon *daemon)
{
	int status;
	let_go(daemon, SIGKILL);
	require(waitpid(daemon->pid, &status, 0) == daemon->pid);
	if (WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL)
		return OK;
	process_print_output();
	return fail(ERR_WRONG, "the daemon ended by itself, with wait status %#x",
		    (unsigned)status);
}

enum error daemon_stop(struct daemon *daemon, int *exit_status)
{
	let_go(daemon, SIGTERM);
	const enum error error = process_wait(daemon->pid, exit_status);
	if (error != OK)
		process_print_output();
	return error;
}
