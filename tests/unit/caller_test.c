/* What the signals in /proc/PID/status mean for a caller that waits for a reply. */
#include "fs/runtime/caller_signals.h"

#include <inttypes.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#undef fail
#include <cmocka.h>

#define BIT(signal) (UINT64_C(1) << ((signal)-1))

static void only_a_signal_that_would_end_it_counts(void **state)
{
	(void)state;
	static const struct {
		uint64_t own, shared, blocked, ignored, caught;
		enum caller_state expected;
	} cases[] = {
		{.expected = CALLER_WAITING},
		{.own = BIT(SIGKILL), .expected = CALLER_DYING},
		{.shared = BIT(SIGQUIT), .expected = CALLER_DYING},
		{.shared = BIT(64), .expected = CALLER_DYING},
		{.shared = BIT(SIGTERM), .blocked = BIT(SIGTERM), .expected = CALLER_WAITING},
		{.shared = BIT(SIGHUP), .ignored = BIT(SIGHUP), .expected = CALLER_WAITING},
		{.shared = BIT(SIGTSTP) | BIT(SIGSTOP) | BIT(SIGCHLD), .expected = CALLER_WAITING},
		{.shared = BIT(SIGALRM), .caught = BIT(SIGALRM), .expected = CALLER_WAITING},
		{.shared = BIT(SIGINT), .caught = BIT(SIGINT), .expected = CALLER_QUITTING},
		{.shared = BIT(SIGINT) | BIT(SIGTERM),
		 .caught = BIT(SIGINT),
		 .expected = CALLER_DYING},
	};
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		char text[256];
		(void)snprintf(text, sizeof text,
			       "Name:\tSigPnd:\t100\nSigPnd:\t%016" PRIx64 "\nShdPnd:\t%016" PRIx64
			       "\nSigBlk:\t%016" PRIx64 "\nSigIgn:\t%016" PRIx64
			       "\nSigCgt:\t%016" PRIx64 "\n",
			       cases[i].own, cases[i].shared, cases[i].blocked, cases[i].ignored,
			       cases[i].caught);
		assert_int_equal(caller_state_in(text), cases[i].expected);
	}
}

static void a_caller_that_cannot_be_read_is_unknown(void **state)
{
	(void)state;
	assert_int_equal(caller_state_in(""), CALLER_UNKNOWN);
	assert_int_equal(caller_state_in("\nSigPnd:\t0\nShdPnd:\t00"), CALLER_UNKNOWN);
	assert_int_equal(caller_state_of(0), CALLER_UNKNOWN);
	assert_int_equal(caller_state_of(getpid()), CALLER_WAITING);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(only_a_signal_that_would_end_it_counts),
		cmocka_unit_test(a_caller_that_cannot_be_read_is_unknown),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
