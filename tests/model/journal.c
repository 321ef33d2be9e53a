#include "tests/model/journal.h"

#include <inttypes.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#define LINES 40
#define LINE_SIZE 400
#define PATIENCE_SECONDS 120

/* A global, since signal handlers print it. */
static struct {
	uint32_t seed;
	bool verbose;
	size_t count;
	char lines[LINES][LINE_SIZE];
} journal;

static void on_signal(int number)
{
	/* NOLINTNEXTLINE(bugprone-signal-handler): neither signal comes during stdio's work. */
	fail(number == SIGBUS ? "SIGBUS in a map, within the file's size" : "the operation hangs");
}

void journal_open(uint32_t seed, bool verbose)
{
	const struct sigaction action = {.sa_handler = on_signal};
	journal.seed = seed;
	journal.verbose = verbose;
	REQUIRE(sigaction(SIGBUS, &action, NULL) == 0 && sigaction(SIGALRM, &action, NULL) == 0,
		"sigaction");
}

static void print_line(size_t index)
{
	(void)fprintf(stderr, "%5zu  %s\n", index + 1, journal.lines[index % LINES]);
}

void journal_add(const char *format, ...)
{
	if (journal.verbose && journal.count > 0)
		print_line(journal.count - 1);
	va_list arguments;
	va_start(arguments, format);
	(void)vsnprintf(journal.lines[journal.count++ % LINES], LINE_SIZE, format, arguments);
	va_end(arguments);
	alarm(PATIENCE_SECONDS);
}

void journal_append(const char *format, ...)
{
	char *line = journal.lines[(journal.count - 1) % LINES];
	const size_t used = strlen(line);
	va_list arguments;
	va_start(arguments, format);
	(void)vsnprintf(line + used, LINE_SIZE - used, format, arguments);
	va_end(arguments);
}

void fail(const char *format, ...)
{
	const size_t shown = journal.verbose ? 1 : LINES;
	for (size_t i = journal.count > shown ? journal.count - shown : 0; i < journal.count; i++)
		print_line(i);
	(void)fprintf(stderr, "seed %" PRIu32 " failed at operation %zu: ", journal.seed,
		      journal.count);
	va_list arguments;
	va_start(arguments, format);
	(void)vfprintf(stderr, format, arguments);
	va_end(arguments);
	(void)fputc('\n', stderr);
	_exit(1);
}

void format_whole(char *text, size_t size, const char *format, ...)
{
	va_list arguments;
	va_start(arguments, format);
	const int length = vsnprintf(text, size, format, arguments);
	va_end(arguments);
	if (length < 0 || (size_t)length >= size)
		fail("a text of the form \"%s\" needs more than %zu bytes", format, size);
}
