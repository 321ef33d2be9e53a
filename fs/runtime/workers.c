/*
 * The threads that read and handle requests.
 *
 * One of them has the role of reader. When it has to block, it gives up that role, and the next
 * request to arrive wakes an idle thread, which takes it. If none has arrived by the time that it
 * has finished, it takes the role back, and no thread was woken. The pool grows to the number of
 * requests that are blocked at once.
 *
 * The reader also flushes for an fsync that it has parked, so a lone writer's saves wake no thread.
 */
#include "fs/runtime/workers.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <syslog.h>
#include <unistd.h>

#include "fs/runtime/authors.h"
#include "fs/runtime/backlog_gate.h"
#include "fs/runtime/busy_poll.h"
#include "fs/runtime/fs_lock.h"
#include "fs/runtime/pending_request.h"
#include "fs/runtime/request_counts.h"
#include "fs/runtime/scheduler.h"
#include "fs/runtime/syncer.h"
#include "store/packer.h"

#define IDLE_THREAD_MS 10000

struct workers {
	int device;
	int ended;
	int stop;    /* an eventfd that wakes the reader and the idle threads */
	int standby; /* the idle threads' epoll: `stop`, and the device while there is no reader */
	atomic_bool stopping;
	atomic_uint blocked;  /* threads between fs_block_begin and fs_block_end */
	struct poller poller; /* only the reader uses it */

	pthread_mutex_t pool_lock;  /* guards the rest; taken after the file system's */
	pthread_cond_t thread_left; /* it has ended, or begun to flush */
	bool has_reader;
	bool device_in_standby;
	uint32_t idle;
	uint32_t flushing;
	uint32_t threads;
};

static _Thread_local bool is_worker;
static _Thread_local bool is_reader;
static _Thread_local bool owes_flush;

static void *work(void *context);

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

/* With pool_lock. If no thread could take over, this one stays the reader, and returns false. */
static bool give_up_reading(struct fs *fs)
{
	struct workers *workers = fs->workers;
	struct epoll_event event = {.events = EPOLLIN | EPOLLONESHOT};
	workers->device_in_standby = workers->idle > 0 && epoll_ctl(workers->standby, EPOLL_CTL_ADD,
								    workers->device, &event) == 0;
	if (workers->device_in_standby || add_thread(fs) == OK)
		workers->has_reader = is_reader = false;
	return !is_reader;
}

/* With pool_lock. Makes this thread the reader, if there is none and the mount goes on. */
static void take_up_reading(struct workers *workers)
{
	if (workers->has_reader || atomic_load(&workers->stopping))
		return;
	if (workers->device_in_standby)
		(void)epoll_ctl(workers->standby, EPOLL_CTL_DEL, workers->device, NULL);
	workers->device_in_standby = false;
	workers->has_reader = is_reader = true;
}

bool workers_promise_flush(void)
{
	owes_flush = is_reader;
	return owes_flush;
}

/* This thread may not be the reader afterwards. */
static void flush(struct fs *fs)
{
	struct workers *workers = fs->workers;
	owes_flush = false;
	if (!syncer_claim_round(fs))
		return;
	pthread_mutex_lock(&workers->pool_lock);
	const bool free_to_block = !is_reader || give_up_reading(fs);
	workers->flushing += free_to_block;
	pthread_cond_signal(&workers->thread_left);
	pthread_mutex_unlock(&workers->pool_lock);
	if (!free_to_block) {
		syncer_abandon_round(fs);
		return;
	}
	error_clear();
	const enum error error = mvcc_sync(fs->mvcc);
	/* Before the replies, or the requests that follow them would wake another thread. */
	pthread_mutex_lock(&workers->pool_lock);
	workers->flushing--;
	take_up_reading(workers);
	pthread_mutex_unlock(&workers->pool_lock);
	syncer_end_round(fs, error);
}

/* False once the mount has ended or is being stopped. */
static bool receive(struct fs *fs, struct fuse_buf *request)
{
	struct workers *workers = fs->workers;
	struct pollfd sources[] = {{.fd = workers->device, .events = POLLIN},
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
	is_reader = false;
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
	authors_end_request(fs);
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
	if (owes_flush)
		flush(fs);
}

/* With pool_lock. Waits to become the reader. False if this thread is no longer needed. */
static bool become_reader(struct workers *workers)
{
	for (bool timed_out = false;
	     workers->has_reader && !timed_out && !atomic_load(&workers->stopping);) {
		struct epoll_event event;
		workers->idle++;
		pthread_mutex_unlock(&workers->pool_lock);
		timed_out = epoll_wait(workers->standby, &event, 1, IDLE_THREAD_MS) == 0;
		pthread_mutex_lock(&workers->pool_lock);
		workers->idle--;
	}
	take_up_reading(workers);
	return is_reader;
}

static void *work(void *context)
{
	struct fs *fs = context;
	struct workers *workers = fs->workers;
	struct fuse_buf request = {0};
	is_worker = true;
	pthread_mutex_lock(&workers->pool_lock);
	while (become_reader(workers)) {
		pthread_mutex_unlock(&workers->pool_lock);
		while (is_reader && receive(fs, &request))
			dispatch(fs, &request);
		pthread_mutex_lock(&workers->pool_lock);
	}
	free(request.mem);
	workers->threads--;
	pthread_cond_signal(&workers->thread_left);
	pthread_mutex_unlock(&workers->pool_lock);
	return NULL;
}

void workers_block_begin(struct fs *fs)
{
	struct workers *workers = fs->workers;
	atomic_fetch_add(&workers->blocked, 1);
	if (!is_reader)
		return;
	pthread_mutex_lock(&workers->pool_lock);
	(void)give_up_reading(fs);
	pthread_mutex_unlock(&workers->pool_lock);
}

void workers_block_end(struct fs *fs)
{
	atomic_fetch_sub(&fs->workers->blocked, 1);
}

void workers_resume_reading(struct fs *fs)
{
	struct workers *workers = fs->workers;
	pthread_mutex_lock(&workers->pool_lock);
	if (is_worker)
		take_up_reading(workers);
	pthread_mutex_unlock(&workers->pool_lock);
}

enum error workers_create(struct fs *fs)
{
	struct workers *workers = malloc(sizeof *workers);
	if (workers == NULL)
		return ERR_NO_MEMORY;
	*workers = (struct workers){
		.stop = eventfd(0, EFD_CLOEXEC),
		.standby = epoll_create1(EPOLL_CLOEXEC),
		.pool_lock = PTHREAD_MUTEX_INITIALIZER,
		.thread_left = PTHREAD_COND_INITIALIZER,
	};
	fs->workers = workers;
	struct epoll_event event = {.events = EPOLLIN};
	const enum error error =
		workers->stop >= 0 && workers->standby >= 0 &&
				epoll_ctl(workers->standby, EPOLL_CTL_ADD, workers->stop, &event) ==
					0
			? OK
			: fail_errno("cannot set up the threads that read requests");
	poller_init(&workers->poller);
	return error;
}

enum error workers_start(struct fs *fs, int ended)
{
	struct workers *workers = fs->workers;
	const int device = fuse_session_fd(fs->session);
	const int flags = fcntl(device, F_GETFL);
	if (flags < 0 || fcntl(device, F_SETFL, flags | O_NONBLOCK) != 0)
		return fail_errno("cannot set up /dev/fuse");
	workers->device = device;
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
	while (workers->threads > workers->flushing)
		pthread_cond_wait(&workers->thread_left, &workers->pool_lock);
	pthread_mutex_unlock(&workers->pool_lock);
}

void workers_free(struct fs *fs)
{
	struct workers *workers = fs->workers;
	if (workers == NULL)
		return;
	pthread_mutex_lock(&workers->pool_lock);
	while (workers->threads > 0)
		pthread_cond_wait(&workers->thread_left, &workers->pool_lock);
	pthread_mutex_unlock(&workers->pool_lock);
	poller_free(&workers->poller);
	if (workers->stop >= 0)
		(void)close(workers->stop);
	if (workers->standby >= 0)
		(void)close(workers->standby);
	free(workers);
	fs->workers = NULL;
}
