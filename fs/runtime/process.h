/*
 * What /proc says of a process. It reads only `status`, `comm` and `loginuid`: the other files take
 * locks that a process holds during execve, when it may be waiting for this mount.
 */
#pragma once

#include <sys/types.h>

#include "store/base/bytes.h"

#define PROCESS_NAME_MAX 64

struct process {
	pid_t id; /* of the whole process, and not of one thread */
	pid_t parent;
	pid_t group;
};

struct process_name {
	uint8_t data[PROCESS_NAME_MAX];
	size_t size; /* 0 if it is unknown */
};

/* False if /proc is missing, or is that of another PID namespace, whose numbers would mislead. */
bool process_table_is_ours(void);

/*
 * False if the thread has gone or is hidden. Reading `status` borrows the process's memory. If the
 * process exits just then, the reader unmaps its files, and may wait for this mount. So call it
 * without the file system's lock, unless the thread is waiting for a reply.
 */
bool process_read(pid_t thread, struct process *process);

struct process_name process_name_of(pid_t process);

/* The user who logged in; AUTHOR_UNKNOWN if nobody did, as for a service. */
uint32_t process_login_uid(pid_t thread);

static inline struct bytes process_name_bytes(const struct process_name *name)
{
	return bytes_of(name->data, name->size);
}
