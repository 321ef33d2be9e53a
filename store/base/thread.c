/* Starting and joining background threads. */
#include "store/base/thread.h"

#include <signal.h>
#include <string.h>
#include <time.h>

enum error thread_start(struct thread *thread, const char *name, void *(*run)(void *),
			void *context)
{
	sigset_t blocked;
	sigset_t before;
	sigfillset(&blocked);
	sigdelset(&blocked, SIGBUS);
	sigdelset(&blocked, SIGSEGV);
	pthread_sigmask(SIG_SETMASK, &blocked, &before);
	const int number = pthread_create(&thread->id, NULL, run, context);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	if (number != 0)
		return fail(ERR_NO_MEMORY, "cannot start a thread: %s", strerror(number));
	thread->started = true;
	(void)pthread_setname_np(thread->id, name);
	return OK;
}

void thread_join(struct thread *thread)
{
	if (thread->started)
		pthread_join(thread->id, NULL);
	thread->started = false;
}

void thread_let_others_run(void)
{
	(void)nanosleep(&(struct timespec){.tv_nsec = 50000}, NULL);
}
