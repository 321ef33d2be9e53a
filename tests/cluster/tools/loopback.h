/* What the programs that stand between a mount and etcd share. Any failure ends the process. */
#pragma once

#include <err.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <unistd.h>

static inline struct sockaddr_in loopback(uint16_t port)
{
	return (struct sockaddr_in){.sin_family = AF_INET,
				    .sin_port = htons(port),
				    .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
}

static inline int without_delay(int connection)
{
	const int on = 1;
	if (setsockopt(connection, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) != 0)
		err(1, "TCP_NODELAY");
	return connection;
}

/* Prints the port that it listens on. It returns only in a child, once for each connection. */
static inline int fork_for_each_client(void)
{
	struct sockaddr_in address = loopback(0);
	socklen_t size = sizeof address;
	const int listener = socket(AF_INET, SOCK_STREAM, 0);
	if (listener < 0 || bind(listener, (struct sockaddr *)&address, size) != 0 ||
	    listen(listener, 64) != 0 ||
	    getsockname(listener, (struct sockaddr *)&address, &size) != 0 ||
	    signal(SIGCHLD, SIG_IGN) == SIG_ERR)
		err(1, "listening");
	if (printf("%u\n", ntohs(address.sin_port)) < 0 || fflush(stdout) != 0)
		err(1, "stdout");
	for (;;) {
		const int client = accept(listener, NULL, NULL);
		const pid_t child = client < 0 ? -1 : fork();
		if (child < 0 || (child == 0 && prctl(PR_SET_PDEATHSIG, SIGKILL) != 0))
			err(1, "accepting");
		if (child == 0)
			return without_delay(client);
		close(client);
	}
}

/* A member that is down is no fault of the test, so that ends the process quietly. */
static inline int connect_to_port(const char *port)
{
	const struct sockaddr_in address = loopback((uint16_t)strtoul(port, NULL, 10));
	const int etcd = socket(AF_INET, SOCK_STREAM, 0);
	if (etcd < 0)
		err(1, "socket");
	if (connect(etcd, (const struct sockaddr *)&address, sizeof address) != 0)
		exit(0);
	return without_delay(etcd);
}

/* So does the end of either side. */
static inline void pass_on(int to, const char *data, ssize_t size)
{
	if (size <= 0 || send(to, data, (size_t)size, MSG_NOSIGNAL) != size)
		exit(0);
}
