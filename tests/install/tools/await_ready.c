/*
 * await_ready SOCKET SERVICE CHECK: plays systemd to a service of Type=notify. It starts the shell
 * command SERVICE, prints its first notification, runs CHECK at once, and stops it with SIGTERM.
 */
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "fs/cli/common/child.h"
#include "fs/cli/common/output.h"

#define PATIENCE_MS 30000

static enum error start(struct child *child, char *line)
{
	char *words[] = {"sh", "-c", line, NULL};
	return child_start(child, &(struct child_command){.words = words});
}

static enum error supervise(struct child *service, char **words)
{
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	(void)snprintf(address.sun_path, sizeof address.sun_path, "%s", words[1]);
	const int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	if (fd < 0 || bind(fd, (struct sockaddr *)&address, sizeof address) != 0 ||
	    setenv("NOTIFY_SOCKET", words[1], 1) != 0)
		return fail_errno("cannot listen at %s", words[1]);

	TRY(start(service, words[2]));
	enum child_event event;
	TRY(child_wait(service, fd, PATIENCE_MS, &event));
	char message[256];
	const ssize_t size = recv(fd, message, sizeof message, MSG_DONTWAIT);
	if (size < 0)
		return fail(ERR_IO, "the service sent no notification");
	TRY(cli_write(bytes_of(message, (size_t)size)));
	if (fflush(stdout) != 0 || system(words[3]) != 0)
		return fail(ERR_IO, "the check failed");
	child_stop(service, PATIENCE_MS);
	return service->status == 0 ? OK
				    : fail(ERR_IO, "the service ended with %d", service->status);
}

int main(int count, char **words)
{
	if (count != 4)
		return cli_finish(fail(ERR_INVALID, "usage: await_ready SOCKET SERVICE CHECK"));
	struct child service;
	enum error error = child_open(&service);
	if (error == OK)
		error = supervise(&service, words);
	child_close(&service);
	return cli_finish(error);
}
