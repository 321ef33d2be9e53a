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
#include <fcntl.h>
#include <poll.h>
#include <stdbool.h>
#include <string.h>

#include "tests/cluster/tools/loopback.h"

#define SETTLE_MS 300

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

static void serve(int mount, const char *port)
{
	while (access("pause", F_OK) == 0)
		usleep(10000);
	const int etcd = connect_to_port(port);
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
	serve(fork_for_each_client(), words[1]);
}
