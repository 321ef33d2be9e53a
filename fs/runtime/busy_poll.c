/* Busy-polling for the next request, for as long as that saves time. */
#include "fs/runtime/busy_poll.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "store/base/clock.h"

#define POLL_NS 100000
#define LOAD_INTERVAL_NS 1000000
#define MISSES_MAX 8

void poller_init(struct poller *poller)
{
	*poller = (struct poller){.load_file = open("/proc/loadavg", O_RDONLY | O_CLOEXEC),
				  .processors = sysconf(_SC_NPROCESSORS_ONLN)};
}

void poller_free(struct poller *poller)
{
	if (poller->load_file >= 0)
		(void)close(poller->load_file);
}

/* The fourth field is "RUNNABLE/ALL". This thread and its client need a processor each. */
static bool machine_is_busy(const struct poller *poller)
{
	char text[96];
	const ssize_t size = pread(poller->load_file, text, sizeof text - 1, 0);
	text[size > 0 ? size : 0] = '\0';
	text[strcspn(text, "/")] = '\0';
	const char *runnable = strrchr(text, ' ');
	return runnable == NULL || poller->processors < 2 ||
	       strtol(runnable, NULL, 10) > poller->processors;
}

int poller_receive(struct poller *poller, struct fuse_session *session, struct fuse_buf *request)
{
	const int64_t start = clock_steady_ns();
	if (start - poller->load_read_ns > LOAD_INTERVAL_NS) {
		poller->busy = machine_is_busy(poller);
		poller->load_read_ns = start;
	}
	if (poller->busy || poller->to_skip > 0) {
		poller->to_skip -= poller->to_skip > 0;
		return fuse_session_receive_buf(session, request);
	}
	int size;
	do
		size = fuse_session_receive_buf(session, request);
	while (size == -EAGAIN && clock_steady_ns() - start < POLL_NS);
	/* Each miss in a row doubles the number of times that polling is left out. */
	if (size != -EAGAIN)
		poller->misses = 0;
	else if (poller->misses < MISSES_MAX)
		poller->misses++;
	poller->to_skip = (UINT32_C(1) << poller->misses) / 4;
	return size;
}
