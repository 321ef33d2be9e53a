/* A thread's notices. */
#include "fs/text/notice.h"

#include <stdarg.h>
#include <stdio.h>

#define LINE_SIZE 512

static _Thread_local char lines[2 * LINE_SIZE];
static _Thread_local size_t size;
static _Thread_local bool muted;

void notice_add(const char *format, ...)
{
	char line[LINE_SIZE];
	va_list arguments;
	va_start(arguments, format);
	const int printed = vsnprintf(line, sizeof line, format, arguments);
	va_end(arguments);
	const size_t length = printed > 0 ? strlen(line) : 0;
	if (length == 0 || length >= sizeof lines - size ||
	    memmem(lines, size, line, length) != NULL)
		return;
	*(char *)mempcpy(lines + size, line, length) = '\n';
	size += length + 1;
}

struct bytes notice_lines(void)
{
	return bytes_of(lines, size);
}

void notice_clear(void)
{
	size = 0;
}

void notice_mute(bool mutes)
{
	muted = mutes;
}

bool notice_is_muted(void)
{
	return muted;
}
