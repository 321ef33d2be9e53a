/* The guardian's process, and the daemon's end of the socket to it. */
#include "fs/runtime/guardian.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "store/base/bytes.h"
#include "store/base/clock.h"

/* It differs from the daemon's name, so that killing the daemon by name spares the guardian. */
#define PROCESS_NAME "fuse-guardian"
#define DEATH_SIGNAL SIGUSR1
#define NOTIFY_RESEND 7 /* FUSE_NOTIFY_RESEND, of Linux 6.9 */
#define RESEND_INTERVAL_MS 100
#define REQUEST_PAGES (256 + 1) /* the longest write that libfuse allows, and its header */
#define UNIQUE_STEP 2
#define UNIQUE_MARGIN 65536 /* covers requests that were read and not yet recorded */
#define SWEEP_BATCH 4096

struct guardian_memory {
	_Atomic uint64_t newest_unique;
	max_align_t request[]; /* untouched while the daemon lives */
};

union descriptor_message {
	struct cmsghdr header;
	char space[CMSG_SPACE(sizeof(int))];
};

static size_t request_size(void)
{
	return REQUEST_PAGES * (size_t)sysconf(_SC_PAGESIZE);
}

static size_t memory_size(void)
{
	return sizeof(struct guardian_memory) + request_size();
}

/* It overwrites the arguments too, since `pgrep -f` and `ps` show those. */
static void rename_process(void)
{
	char part[256];
	size_t size = 0;
	const int arguments = open("/proc/self/cmdline", O_RDONLY | O_CLOEXEC);
	for (ssize_t got; arguments >= 0 && (got = read(arguments, part, sizeof part)) > 0;)
		size += (size_t)got;
	memset(program_invocation_name, 0, size);
	(void)snprintf(program_invocation_name, size, "%s", PROCESS_NAME);
	(void)prctl(PR_SET_NAME, PROCESS_NAME);
}

/* -1 if the daemon has ended without a mount. */
static int receive_device(int socket)
{
	char byte;
	union descriptor_message control;
	struct msghdr message = {.msg_iov = &(struct iovec){&byte, 1},
				 .msg_iovlen = 1,
				 .msg_control = &control,
				 .msg_controllen = sizeof control};
	int device = -1;
	if (recvmsg(socket, &message, 0) == 1 && CMSG_FIRSTHDR(&message) != NULL)
		memcpy(&device, CMSG_DATA(&control.header), sizeof device);
	return device;
}

/* With a `unique` of 0 it is a notification, and `error` is its code. */
static bool send_header(int device, uint64_t unique, int32_t error)
{
	const struct fuse_out_header header = {sizeof header, error, unique};
	return write(device, &header, sizeof header) == sizeof header;
}

/*
 * An older kernel cannot resend the requests that the daemon had read. But it numbers them in
 * order, and ignores a reply to one that is not open, so this tries each, the newest first.
 */
static void sweep_some(int device, uint64_t *unique)
{
	for (int i = 0; i < SWEEP_BATCH && *unique >= UNIQUE_STEP; i++, *unique -= UNIQUE_STEP)
		(void)send_header(device, *unique, -ENOTCONN);
}

/* Fails every request until the daemon's descriptors are closed, or the mount is gone. */
static void refuse_requests(int socket, int device, struct guardian_memory *shared)
{
	struct pollfd sources[] = {{.fd = socket}, {.fd = device, .events = POLLIN}};
	const struct fuse_in_header *request = (const void *)shared->request;
	uint64_t unswept = atomic_load(&shared->newest_unique) + UNIQUE_MARGIN;
	int64_t resend_ms = clock_steady_ms() + RESEND_INTERVAL_MS;
	bool can_resend = true;
	for (;;) {
		const bool sweeping = !can_resend && unswept >= UNIQUE_STEP;
		if (poll(sources, COUNT_OF(sources), sweeping ? 0 : RESEND_INTERVAL_MS) < 0 ||
		    sources[0].revents != 0 || (sources[1].revents & POLLERR) != 0)
			return;
		if (read(device, shared->request, request_size()) >= (ssize_t)sizeof *request)
			(void)send_header(device, request->unique, -ENOTCONN);
		/*
		 * Ask more than once, since a thread of the daemon may read one more request before
		 * it dies.
		 */
		if (can_resend && clock_steady_ms() >= resend_ms) {
			can_resend = send_header(device, 0, NOTIFY_RESEND);
			resend_ms = clock_steady_ms() + RESEND_INTERVAL_MS;
		}
		if (sweeping)
			sweep_some(device, &unswept);
	}
}

/*
 * The death signal comes when the daemon's main thread ends. A pidfd or the socket would tell only
 * once every thread has. False if the daemon is gone altogether.
 */
static bool await_death(int socket, pid_t daemon, const sigset_t *death)
{
	const int signals = signalfd(-1, death, 0);
	struct pollfd sources[] = {{.fd = socket}, {.fd = signals, .events = POLLIN}};
	struct signalfd_siginfo signal = {0};
	while ((pid_t)signal.ssi_pid != daemon)
		if (signals < 0 || poll(sources, COUNT_OF(sources), -1) < 0 ||
		    sources[0].revents != 0 || read(signals, &signal, sizeof signal) < 0)
			return false;
	return true;
}

/* A signal to the daemon's process group, or systemd's SIGTERM to the service, must not end it. */
static void guard(int socket, pid_t daemon, struct guardian_memory *shared)
{
	sigset_t signals;
	(void)sigfillset(&signals);
	(void)sigprocmask(SIG_SETMASK, &signals, NULL);
	(void)sigemptyset(&signals);
	(void)sigaddset(&signals, DEATH_SIGNAL);
	rename_process();
	if (prctl(PR_SET_PDEATHSIG, DEATH_SIGNAL) != 0 || setsid() < 0 || chdir("/") != 0 ||
	    dup2(socket, STDIN_FILENO) < 0)
		return;
	closefrom(STDIN_FILENO + 1);
	const int device = receive_device(STDIN_FILENO);
	if (device >= 0 && await_death(STDIN_FILENO, daemon, &signals) &&
	    fcntl(device, F_SETFL, O_NONBLOCK) == 0)
		refuse_requests(STDIN_FILENO, device, shared);
}

static enum error fork_guardian(struct guardian *guardian)
{
	int ends[2];
	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0)
		return fail_errno("cannot make a socket for the guardian");
	const pid_t daemon = getpid();
	const pid_t pid = fork();
	if (pid == 0) {
		guard(ends[1], daemon, guardian->shared);
		_exit(0);
	}
	const enum error error = pid > 0 ? OK : fail_errno("cannot start the guardian");
	(void)close(ends[1]);
	if (error != OK) {
		(void)close(ends[0]);
		return error;
	}
	guardian->pid = pid;
	guardian->socket = ends[0];
	return OK;
}

enum error guardian_start(struct guardian *guardian)
{
	*guardian = (struct guardian){.socket = -1};
	void *shared = mmap(NULL, memory_size(), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS,
			    -1, 0);
	if (shared == MAP_FAILED)
		return fail_errno("cannot start the guardian");
	guardian->shared = shared;
	const enum error error = fork_guardian(guardian);
	if (error != OK)
		(void)munmap(shared, memory_size());
	return error;
}

enum error guardian_guard(struct guardian *guardian, int device)
{
	char byte = 0;
	union descriptor_message control = {.space = {0}};
	control.header.cmsg_len = CMSG_LEN(sizeof device);
	control.header.cmsg_level = SOL_SOCKET;
	control.header.cmsg_type = SCM_RIGHTS;
	memcpy(CMSG_DATA(&control.header), &device, sizeof device);
	const struct msghdr message = {.msg_iov = &(struct iovec){&byte, 1},
				       .msg_iovlen = 1,
				       .msg_control = &control,
				       .msg_controllen = sizeof control};
	if (sendmsg(guardian->socket, &message, MSG_NOSIGNAL) != 1)
		return fail_errno("cannot hand the mount to its guardian");
	return OK;
}

void guardian_record_request(struct guardian *guardian, uint64_t unique)
{
	_Atomic uint64_t *newest = &guardian->shared->newest_unique;
	/* An odd number is that of an interrupt. */
	if (unique % UNIQUE_STEP == 0 &&
	    unique > atomic_load_explicit(newest, memory_order_relaxed))
		atomic_store_explicit(newest, unique, memory_order_relaxed);
}

void guardian_stop(struct guardian *guardian)
{
	if (guardian->pid == 0)
		return;
	(void)kill(guardian->pid, SIGKILL);
	while (waitpid(guardian->pid, NULL, 0) < 0 && errno == EINTR)
		continue;
	(void)close(guardian->socket);
	(void)munmap(guardian->shared, memory_size());
	*guardian = (struct guardian){.socket = -1};
}
