/* watch_calls: in a mount's root, checks the system calls on @watch that no shell can make. */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdbool.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <unistd.h>

#define PATIENCE_MS 20000
#define CHECK(condition) ((condition) ? (void)0 : err(1, "line %d: %s", __LINE__, #condition))

static int open_watch(int flags)
{
	const int watch = open("@watch", flags);
	CHECK(watch >= 0);
	return watch;
}

static bool reads(int watch, const char *ending)
{
	char line[512] = {0};
	const ssize_t size = read(watch, line, sizeof line - 1);
	return size >= (ssize_t)strlen(ending) && strcmp(line + size - strlen(ending), ending) == 0;
}

static bool fails(int watch, int number)
{
	char byte;
	return read(watch, &byte, 1) < 0 && errno == number;
}

static int polled(int watch, int timeout_ms)
{
	return poll(&(struct pollfd){.fd = watch, .events = POLLIN}, 1, timeout_ms);
}

static void poll_tells_when_a_read_would_not_block(void)
{
	const int watch = open_watch(O_RDWR | O_NONBLOCK);
	CHECK(write(watch, "wanted\n", 7) == 7);
	CHECK(fails(watch, EAGAIN));
	CHECK(mkdir("other", 0755) == 0);
	CHECK(polled(watch, 20) == 0);
	CHECK(mkdir("wanted", 0755) == 0 && rmdir("wanted") == 0);
	CHECK(polled(watch, PATIENCE_MS) == 1 && reads(watch, "put\twanted/\n"));
	CHECK(polled(watch, PATIENCE_MS) == 1 && reads(watch, "delete\twanted/\n"));
	CHECK(polled(watch, 0) == 0 && fails(watch, EAGAIN));
	CHECK(close(watch) == 0);
}

static void each_edge_wakes_epoll(void)
{
	const int watch = open_watch(O_RDONLY | O_NONBLOCK);
	const int set = epoll_create1(0);
	struct epoll_event event = {.events = EPOLLIN | EPOLLET};
	CHECK(set >= 0 && epoll_ctl(set, EPOLL_CTL_ADD, watch, &event) == 0);
	for (int round = 0; round < 50; round++) {
		CHECK(epoll_wait(set, &event, 1, 0) == 0);
		CHECK(round % 2 == 0 ? mkdir("edge", 0755) == 0 : rmdir("edge") == 0);
		CHECK(epoll_wait(set, &event, 1, PATIENCE_MS) == 1);
		CHECK(reads(watch, "\tedge/\n") && fails(watch, EAGAIN));
	}
	CHECK(close(set) == 0 && close(watch) == 0);
}

static void on_alarm(int number)
{
	(void)number;
}

static void a_signal_ends_a_read_and_loses_nothing(void)
{
	const int watch = open_watch(O_RDONLY);
	CHECK(sigaction(SIGALRM, &(struct sigaction){.sa_handler = on_alarm}, NULL) == 0);
	CHECK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 500}, {0, 500}}, NULL) == 0);
	for (int round = 0; round < 50; round++)
		CHECK(fails(watch, EINTR));
	CHECK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 0}}, NULL) == 0);
	CHECK(mkdir("later", 0755) == 0 && reads(watch, "put\tlater/\n"));
	CHECK(close(watch) == 0);
}

int main(void)
{
	poll_tells_when_a_read_would_not_block();
	each_edge_wakes_epoll();
	a_signal_ends_a_read_and_loses_nothing();
	return 0;
}
