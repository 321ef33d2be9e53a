/* Catches SIGBUS and SIGSEGV inside a job, and passes on those that happen anywhere else. */
#include "store/engine/fault_guard.h"

#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdbool.h>
#include <stddef.h>

/* Signal handlers belong to the process, so these cannot live in a store. */
static _Thread_local sigjmp_buf *volatile recovery_point;
static pthread_mutex_t installing = PTHREAD_MUTEX_INITIALIZER;
static struct sigaction earlier_bus;
static struct sigaction earlier_segv;

void fault_guard_escape(void)
{
	if (recovery_point != NULL)
		siglongjmp(*recovery_point, 1);
}

static void on_fault(int number, siginfo_t *info, void *machine)
{
	(void)machine;
	const bool sent = info->si_code <= 0;
	if (!sent)
		fault_guard_escape();
	/* Not ours: the instruction faults again on return, under the earlier handler. */
	(void)sigaction(number, number == SIGBUS ? &earlier_bus : &earlier_segv, NULL);
	if (sent)
		(void)raise(number);
}

static void take_over(int number, struct sigaction *earlier)
{
	/* SA_NODEFER spares each job the system call that saves the signal mask. */
	const struct sigaction action = {.sa_sigaction = on_fault,
					 .sa_flags = SA_SIGINFO | SA_NODEFER | SA_ONSTACK};
	struct sigaction found;
	if (sigaction(number, &action, &found) == 0 && found.sa_sigaction != on_fault)
		*earlier = found;
}

void fault_guard_install(void)
{
	pthread_mutex_lock(&installing);
	take_over(SIGBUS, &earlier_bus);
	take_over(SIGSEGV, &earlier_segv);
	pthread_mutex_unlock(&installing);
}

enum error fault_guard_run(const char *name, enum error (*job)(void *context), void *context)
{
	sigjmp_buf here;
	sigjmp_buf *const outer = recovery_point;
	if (sigsetjmp(here, 0) != 0) {
		recovery_point = outer;
		return fail(ERR_CORRUPT, "%s was cut short or overwritten, or cannot be read",
			    name);
	}
	recovery_point = &here;
	const enum error error = job(context);
	recovery_point = outer;
	return error;
}
