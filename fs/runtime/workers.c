/*
 * The threads that read and handle requests.
 *
 * One of them has the role of reader. When it has to block, it hands that role to an idle thread or
 * to a new one, so the pool grows to the number of requests that are blocked at once.
 */
#include "fs/runtime/workers.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <syslog.h>
#include <unistd.h>

#include "fs/runtime/backlog_gate.h"
#include "fs/runtime/lock.h"
#include "fs/runtime/pending.h"
#include "fs/runtime/poller.h"
#include "fs/runtime/request_counts.h"
#include "fs/runtime/scheduler.h"
#include "store/base/clock.h"
#include "store/packer.h"

#define IDLE_THREAD_MS 10000

struct workers {
	int ended;
	int stop; /* an eventfd that wakes the reader */
	atomic_bool stopping;
	atomic_uint blocked;  /* threads between fs_block_begin and fs_block_end */
	struct poller poller; /* only the reader uses it */

	pthread_mutex_t pool_lock; /* guards the rest; taken after the file system's */
	pthread_cond_t reader_wanted;
	pthread_cond_t all_gone;
	bool has_reader;
	uint32_t idle;
	uint32_t threads;
};

static _Thread_local bool is_reader;

/* False once the mount has ended or is being stopped. */
static bool receive(struct fs *fs, struct fuse_buf *request)
{
	struct workers *workers = fs->workers;
	struct pollfd sources[] = {{.fd = fuse_session_fd(fs->session), .events = POLLIN},
				   {.fd = workers->stop, .events = POLLIN}};
	while (!atomic_load(&workers->stopping) && !fuse_session_exited(fs->session)) {
		/*
		 * Do not busy-poll while a thread is blocked: it needs a processor as soon as it
		 * wakes.
		 */
		int size = atomic_load(&workers->blocked) > 0
				   ? fuse_session_receive_buf(fs->session, request)
				   : poller_receive(&workers->poller, fs->session, request);
		if (size == -EAGAIN)
			size = poll(sources, COUNT_OF(sources), -1) >= 0
				       ? fuse_session_receive_buf(fs->session, request)
				       : -errno;
		if (size > 0)
			return true;
		if (size != -EAGAIN && size != -EINTR && size != -ENOMEM)
			break;
	}
	atomic_store(&workers->stopping, true);
	if (eventfd_write(workers->ended, 1) != 0)
		syslog(LOG_ERR, "cannot signal the end of the mount: %m");
	return false;
}

void workers_handle(struct fs *fs, const struct fuse_buf *request, struct pending *pending)
{
	const struct fuse_in_header *header = request->mem;
	fs_lock(fs);
	request_counts_add(fs, header->opcode);
	store_note_request(mvcc_store(fs->mvcc));
	error_clear();
	scheduler_announce(fs);
	const bool is_init = header->opcode == FUSE_INIT;
	if (is_init)
		fs->init_unique = header->unique;
	pending_enter(pending);
	fuse_session_process_buf(fs->session, request);
	pending_enter(NULL);
	/* libfuse refused the INIT for lack of memory, and the kernel does not send another. */
	if (is_init && !fs->initialized)
		fuse_session_exit(fs->session);
	fs_unlock(fs);
}

static void dispatch(struct fs *fs, const struct fuse_buf *request)
{
	const struct fuse_in_header *header = request->mem;
	guardian_record_request(fs->config.guardian, header->unique);
	/* libfuse gets it too, for the parked reads that have a callback. */
	if (header->opcode == FUSE_INTERRUPT)
		pending_interrupt(fs, ((const struct fuse_interrupt_in *)(header + 1))->unique);
	if (gate_hold(fs, request))
		return;
	struct pending pending;
	pending_begin(&pending, fs, header);
	workers_handle(fs, request, &pending);
	pending_end(&pending);
}

/* With pool_lock. Waits to become the reader. False if this thread is no longer needed. */
static bool become_reader(struct workers *workers)
{
	const struct timespec deadline = timespec_of_ms(clock_steady_ms() + IDLE_THREAD_MS);
	int waited = 0;
	workers->idle++;
	while (workers->has_reader && waited == 0 && !atomic_load(&workers->stopping))
		waited = pthread_cond_clockwait(&workers->reader_wanted, &workers->pool_lock,
						CLOCK_MONOTONIC, &deadline);
	workers->idle--;
	if (workers->has_reader || atomic_load(&workers->stopping))
		return false;
	workers->has_reader = is_reader = true;
	return true;
}

static void *work(void *context)
{
	struct fs *fs = context;
	struct workers *workers = fs->workers;
	struct fuse_buf request = {0};
	pthread_mutex_lock(&workers->pool_lock);
	while (become_reader(workers)) {
		pthread_mutex_unlock(&workers->pool_lock);
		while (is_reader && receive(fs, &request))
			dispatch(fs, &request);
		pthread_mutex_lock(&workers->pool_lock);
	}
	free(request.mem);
	if (--workers->threads == 0)
		pthread_cond_signal(&workers->all_gone);
	pthread_mutex_unlock(&workers->pool_lock);
	return NULL;
}

/* With pool_lock. */
static enum error add_thread(struct fs *fs)
{
	pthread_t thread;
	errno = pthread_create(&thread, NULL, work, fs);
	if (errno != 0)
		return fail_errno("cannot start a thread");
	fs->workers->threads++;
	(void)pthread_detach(thread);
	return OK;
}

void workers_block_begin(struct fs *fs)
{
	struct workers *workers = fs->workers;
	atomic_fetch_add(&workers->blocked, 1);
	if (!is_reader)
		return;
	pthread_mutex_lock(&workers->pool_lock);
	/* If no thread can take over, this one stays the reader, and other requests wait for it. */
	if (workers->idle > 0 || add_thread(fs) == OK)
		workers->has_reader = is_reader = false;
	pthread_mutex_unlock(&workers->pool_lock);
	pthread_cond_signal(&workers->reader_wanted);
}

void workers_block_end(struct fs *fs)
{
	atomic_fetch_sub(&fs->workers->blocked, 1);
}

enum error workers_create(struct fs *fs)
{
	struct workers *workers = malloc(sizeof *workers);
	if (workers == NULL)
		return ERR_NO_MEMORY;
	*workers = (struct workers){
		.stop = eventfd(0, EFD_CLOEXEC),
		.pool_lock = PTHREAD_MUTEX_INITIALIZER,
		.reader_wanted = PTHREAD_COND_INITIALIZER,
		.all_gone = PTHREAD_COND_INITIALIZER,
	};
	poller_init(&workers->poller);
	fs->workers = workers;
	return workers->stop >= 0 ? OK : fail_errno("cannot make an eventfd");
}

enum error workers_start(struct fs *fs, int ended)
{
	struct workers *workers = fs->workers;
	const int device = fuse_session_fd(fs->session);
	const int flags = fcntl(device, F_GETFL);
	if (flags < 0 || fcntl(device, F_SETFL, flags | O_NONBLOCK) != 0)
		return fail_errno("cannot set up /dev/fuse");
	workers->ended = ended;
	pthread_mutex_lock(&workers->pool_lock);
	const enum error error = add_thread(fs);
	pthread_mutex_unlock(&workers->pool_lock);
	return error;
}

void workers_stop(struct fs *fs)
{
	struct workers *workers = fs->workers;
	atomic_store(&workers->stopping, true);
	if (eventfd_write(workers->stop, 1) != 0)
		syslog(LOG_ERR, "cannot wake the thread that reads requests: %m");
	pthread_mutex_lock(&workers->pool_lock);
	pthread_cond_broadcast(&workers->reader_wanted);
	while (workers->threads > 0)
		pthread_cond_wait(&workers->all_gone, &workers->pool_lock);
	pthread_mutex_unlock(&workers->pool_lock);
}

void workers_free(struct fs *fs)
{
	if (fs->workers == NULL)
		return;
	poller_free(&fs->workers->poller);
	if (fs->workers->stop >= 0)
		(void)close(fs->workers->stop);
	free(fs->workers);
	fs->workers = NULL;
}
