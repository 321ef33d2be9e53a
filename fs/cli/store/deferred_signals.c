/* Holds back SIGINT, SIGTERM and SIGHUP. */
#include "fs/cli/store/deferred_signals.h"

#include "store/base/bytes.h"

static const int ending_signals[] = {SIGINT, SIGTERM, SIGHUP};

bool ending_signal_is_pending(void)
{
	sigset_t pending;
	if (sigpending(&pending) != 0)
		return false;
	for (size_t i = 0; i < COUNT_OF(ending_signals); i++)
		if (sigismember(&pending, ending_signals[i]) == 1)
			return true;
	return false;
}

void defer_ending_signals(sigset_t *before)
{
	sigset_t deferred;
	(void)sigemptyset(&deferred);
	for (size_t i = 0; i < COUNT_OF(ending_signals); i++) {
		struct sigaction action;
		if (sigaction(ending_signals[i], NULL, &action) == 0 &&
		    action.sa_handler != SIG_IGN)
			(void)sigaddset(&deferred, ending_signals[i]);
	}
	(void)pthread_sigmask(SIG_BLOCK, &deferred, before);
}
