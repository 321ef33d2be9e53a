/*
 * Busy-polling for the next request. One usually follows within microseconds, and waking a sleeping
 * thread takes longer than that. So the reader thread polls briefly before it sleeps, unless every
 * processor is needed for other work.
 */
#pragma once

#include <fuse_lowlevel.h>
#include <stdbool.h>
#include <stdint.h>

/* One thread uses it at a time. */
struct poller {
	int load_file; /* /proc/loadavg; if negative, the machine counts as busy */
	long processors;
	int64_t load_read_ns;
	bool busy;
	uint32_t misses; /* polls in a row that found nothing */
	uint32_t to_skip;
};

void poller_init(struct poller *poller);
void poller_free(struct poller *poller);

/* As fuse_session_receive_buf on a device that does not block. -EAGAIN: it is time to sleep. */
int poller_receive(struct poller *poller, struct fuse_session *session, struct fuse_buf *request);
