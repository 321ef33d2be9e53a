/*
 * Stands between a mount and the test's own etcd, and mislays chosen requests.
 *
 *   relay ETCD_PORT     prints the loopback port that it listens on, and serves until it is ended
 *
 * A file in the working directory chooses the fate of the next request that holds the word MISLAY:
 *   lose-answer     it reaches etcd, but the mount hears nothing more on that connection
 *   delay-request   it is held until a file `deliver` appears; then `delivered` is made
 * The relay removes the file as it acts on it. While a file `pause` exists, new connections wait.
 */
#include <err.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <poll.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <unistd.h>

#define SETTLE_MS 300

static struct sockaddr_in loopback(uint16_t port)
{
	return (struct sockaddr_in){.sin_family = AF_INET,
				    .sin_port = htons(port),
				    .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
}

static void pass_on(int to, const char *data, ssize_t size)
{
	if (size <= 0 || send(to, data, (size_t)size, MSG_NOSIGNAL) != size)
		exit(0);
}

/* Reads until etcd has been quiet for a while, and so has dealt with what it was sent. */
static void discard_answers(int etcd)
{
	char data[4096];
	struct pollfd source = {.fd = etcd, .events = POLLIN};
	while (poll(&source, 1, SETTLE_MS) > 0 && read(etcd, data, sizeof data) > 0)
		continue;
}

static void forward_request(int etcd, const char *data, ssize_t size)
{
	const bool chosen = size > 0 && memmem(data, (size_t)size, "MISLAY", 6) != NULL;
	const bool lose = chosen && unlink("lose-answer") == 0;
	const bool delay = chosen && !lose && unlink("delay-request") == 0;
	while (delay && access("deliver", F_OK) != 0)
		usleep(10000);
	pass_on(etcd, data, size);
	if (!lose && !delay)
		return;
	discard_answers(etcd);
	if (delay && creat("delivered", 0644) < 0)
		err(1, "delivered");
	exit(0);
}

static void serve(int mount, uint16_t port)
{
	while (access("pause", F_OK) == 0)
		usleep(10000);
	const struct sockaddr_in address = loopback(port);
	const int etcd = socket(AF_INET, SOCK_STREAM, 0);
	if (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || etcd < 0 ||
	    connect(etcd, (const struct sockaddr *)&address, sizeof address) != 0)
		err(1, "connecting to etcd");
	struct pollfd sources[] = {{.fd = mount, .events = POLLIN}, {.fd = etcd, .events = POLLIN}};
	char data[65536];
	while (poll(sources, 2, -1) > 0) {
		if (sources[0].revents != 0)
			forward_request(etcd, data, read(mount, data, sizeof data));
		if (sources[1].revents != 0)
			pass_on(mount, data, read(etcd, data, sizeof data));
	}
	err(1, "poll");
}

int main(int count, char **words)
{
	if (count != 2)
		errx(2, "usage: relay ETCD_PORT");
	struct sockaddr_in address = loopback(0);
	socklen_t size = sizeof address;
	const int listener = socket(AF_INET, SOCK_STREAM, 0);
	if (listener < 0 || bind(listener, (struct sockaddr *)&address, size) != 0 ||
	    listen(listener, 16) != 0 ||
	    getsockname(listener, (struct sockaddr *)&address, &size) != 0 ||
	    signal(SIGCHLD, SIG_IGN) == SIG_ERR)
		err(1, "listening");
	if (printf("%u\n", ntohs(address.sin_port)) < 0 || fflush(stdout) != 0)
		err(1, "stdout");
	for (;;) {
		const int mount = accept(listener, NULL, NULL);
		const pid_t child = mount < 0 ? -1 : fork();
		if (child < 0)
			err(1, "accepting");
		if (child == 0)
			serve(mount, (uint16_t)strtoul(words[1], NULL, 10));
		close(mount);
	}
}
