/* The one error enum, and the error message that goes with a thread's latest failure. */
#pragma once

/* The comment on each is its errno, where the name does not give it away. */
enum error {
	OK = 0,
	ERR_NO_MEMORY,
	ERR_IO,
	ERR_CORRUPT,   /* EIO: stored bytes fail their check */
	ERR_FORMAT,    /* EINVAL: a foreign file, or a newer format */
	ERR_BUSY,      /* in use */
	ERR_NO_SPACE,  /* the disk is full */
	ERR_QUOTA,     /* EDQUOT */
	ERR_COMPACTED, /* ERANGE */
	ERR_FUTURE,    /* ERANGE */
	ERR_RANGE,
	ERR_CONFLICT, /* EAGAIN: what a change relied on has changed */
	ERR_WOULD_BLOCK,
	ERR_INTERRUPTED,
	ERR_UNAVAILABLE, /* ETIMEDOUT: the cluster did not answer */
	ERR_INVALID,
	ERR_NOT_FOUND,
	ERR_EXISTS,
	ERR_NOT_DIRECTORY,
	ERR_IS_DIRECTORY,
	ERR_NOT_EMPTY,
	ERR_NAME_TOO_LONG,
	ERR_FILE_TOO_BIG,
	ERR_TOO_LONG, /* E2BIG */
	ERR_TOO_MANY_LINKS,
	ERR_CROSS_DEVICE,
	ERR_READ_ONLY,
	ERR_DENIED,	   /* EACCES */
	ERR_NOT_PERMITTED, /* EPERM */
	ERR_UNSUPPORTED,
	ERR_NO_ATTRIBUTE, /* ENODATA */
	ERR_PAST_END,	  /* ENXIO */
	ERR_STALE,	  /* an open file was removed or replaced from outside the tree */
	ERR_COUNT,
};

/* Returns from the calling function if `call` fails. Only where nothing needs cleaning up. */
#define TRY(call)                                                                                  \
	do {                                                                                       \
		const enum error try_error = (call);                                               \
		if (try_error != OK)                                                               \
			return try_error;                                                          \
	} while (0)

/*
 * Sets the thread's error message and returns `code`. The message should name the thing, the cause
 * and the way out.
 */
#define fail(code, ...) error_stated(code, error_state(__VA_ARGS__))

/* As fail, for the system call that just set errno: adds its text and returns the matching code. */
#define fail_errno(...) error_certain(error_state_errno(__VA_ARGS__))

/* Puts "CONTEXT: " before the error message of `code`, unless that is OK. Returns `code`. */
enum error error_context(enum error code, const char *format, ...)
	__attribute__((format(printf, 2, 3)));

/* The thread's error message if it was set for `code`, else a general one. Never NULL. */
const char *error_message(enum error code);

/* Drops the thread's error message, so that it cannot be taken for that of a later failure. */
void error_clear(void);

int errno_of(enum error code);
enum error error_of_errno(int number);

/* The parts of the macros above. They are inline so that analysers see which code comes back. */
enum error *error_state(const char *format, ...) __attribute__((format(printf, 1, 2)));
enum error error_state_errno(const char *format, ...) __attribute__((format(printf, 1, 2)));

static inline enum error error_stated(enum error code, enum error *slot)
{
	*slot = code;
	return code;
}

static inline enum error error_certain(enum error code)
{
	return code == OK ? ERR_IO : code;
}
