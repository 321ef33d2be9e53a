/* Error codes as errnos, and each thread's error message. */
#include "store/base/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define MESSAGE_MAX 1024

/* Per thread, like errno. */
static _Thread_local struct {
	enum error code;
	char text[MESSAGE_MAX];
} stated;

static const struct {
	int number;
	const char *text; /* where strerror would mislead */
} meanings[ERR_COUNT] = {
	[ERR_NO_MEMORY] = {ENOMEM, "out of memory"},
	[ERR_IO] = {EIO, NULL},
	[ERR_CORRUPT] = {EIO, "the store is damaged; run revfs check on it"},
	[ERR_FORMAT] = {EINVAL, "not in a format that this version reads"},
	[ERR_BUSY] = {EBUSY, NULL},
	[ERR_NO_SPACE] = {ENOSPC, NULL},
	[ERR_QUOTA] = {EDQUOT, NULL},
	[ERR_COMPACTED] = {ERANGE, "the revision was compacted"},
	[ERR_FUTURE] = {ERANGE, "the revision is in the future"},
	[ERR_RANGE] = {ERANGE, NULL},
	[ERR_CONFLICT] = {EAGAIN, "a conflicting change came first"},
	[ERR_WOULD_BLOCK] = {EAGAIN, NULL},
	[ERR_INTERRUPTED] = {EINTR, NULL},
	[ERR_UNAVAILABLE] = {ETIMEDOUT, NULL},
	[ERR_INVALID] = {EINVAL, NULL},
	[ERR_NOT_FOUND] = {ENOENT, NULL},
	[ERR_EXISTS] = {EEXIST, NULL},
	[ERR_NOT_DIRECTORY] = {ENOTDIR, NULL},
	[ERR_IS_DIRECTORY] = {EISDIR, NULL},
	[ERR_NOT_EMPTY] = {ENOTEMPTY, NULL},
	[ERR_NAME_TOO_LONG] = {ENAMETOOLONG, NULL},
	[ERR_FILE_TOO_BIG] = {EFBIG, NULL},
	[ERR_TOO_LONG] = {E2BIG, NULL},
	[ERR_TOO_MANY_LINKS] = {EMLINK, NULL},
	[ERR_CROSS_DEVICE] = {EXDEV, NULL},
	[ERR_READ_ONLY] = {EROFS, NULL},
	[ERR_DENIED] = {EACCES, NULL},
	[ERR_NOT_PERMITTED] = {EPERM, NULL},
	[ERR_UNSUPPORTED] = {EOPNOTSUPP, NULL},
	[ERR_NO_ATTRIBUTE] = {ENODATA, NULL},
	[ERR_PAST_END] = {ENXIO, NULL},
	[ERR_STALE] = {ESTALE, NULL},
};

int errno_of(enum error code)
{
	return meanings[code].number;
}

enum error error_of_errno(int number)
{
	for (enum error code = OK + 1; code < ERR_COUNT; code++)
		if (meanings[code].number == number && meanings[code].text == NULL)
			return code;
	return number == ENOMEM ? ERR_NO_MEMORY : ERR_IO;
}

/* The arguments may point into the error message that this replaces. */
static void state(const char *cause, const char *format, va_list arguments)
{
	char text[MESSAGE_MAX];
	const int length = vsnprintf(text, sizeof text, format, arguments);
	if (length < 0)
		text[0] = '\0';
	else if (cause != NULL && (size_t)length < sizeof text)
		(void)snprintf(text + length, sizeof text - (size_t)length, ": %s", cause);
	memcpy(stated.text, text, strlen(text) + 1);
}

enum error *error_state(const char *format, ...)
{
	va_list arguments;
	va_start(arguments, format);
	state(NULL, format, arguments);
	va_end(arguments);
	return &stated.code;
}

enum error error_state_errno(const char *format, ...)
{
	const int number = errno;
	va_list arguments;
	va_start(arguments, format);
	state(strerror(number), format, arguments);
	va_end(arguments);
	stated.code = error_of_errno(number);
	errno = number;
	return stated.code;
}

enum error error_context(enum error code, const char *format, ...)
{
	if (code == OK)
		return OK;
	va_list arguments;
	va_start(arguments, format);
	state(error_message(code), format, arguments);
	va_end(arguments);
	stated.code = code;
	return code;
}

const char *error_message(enum error code)
{
	if (code != OK && stated.code == code)
		return stated.text;
	return meanings[code].text != NULL ? meanings[code].text : strerror(meanings[code].number);
}

void error_clear(void)
{
	stated.code = OK;
}
