/* What every command shares: its description, its arguments, and how it speaks to a terminal. */
#pragma once

#include <stdio.h>

#include "store/base/buffer.h"
#include "store/base/progress.h"

enum exit_status {
	EXIT_DONE = 0,
	EXIT_FAILED = 1,
	EXIT_USAGE = 2,
};

/* The words after the command's name. cli_parse leaves only the operands. */
struct arguments {
	const struct command *command;
	char **words; /* ends with NULL */
	int count;
	int dashes; /* after cli_parse: how many operands stood before `--`, or -1 if none did */
};

/* main answers --help from these. No text ends in a newline. */
struct command {
	const char *name;
	const char *summary; /* for the list of commands: lower case, no full stop */
	const char *usage;   /* what follows `revfs NAME`; a line for each form */
	const char *help;    /* what it does, and its options; at most 80 columns */
	const char *example; /* shell lines, with no prompt and no indentation */
	int (*run)(struct arguments *arguments); /* yields the exit status */
};

extern const struct command command_mount, command_unmount, command_status, command_compact,
	command_defrag, command_sync, command_tag, command_restore, command_hash, command_alarm,
	command_log, command_diff, command_watch, command_atomic, command_lock, command_ephemeral,
	command_kv, command_backup, command_check, command_dump, command_import;
extern const struct command command_mount_helper; /* `mount`, as mount(8) calls it */

/* One of `flag`, `value` and `each` is set. What is not given on the line is left as it was. */
struct cli_option {
	const char *name; /* without the dashes; or NULL */
	char letter;	  /* or 0 */
	bool *flag;	  /* also takes --name=true and --name=false */
	const char **value;
	enum error (*each)(void *context, const char *value); /* for an option that may repeat */
	void *context;
};

#define OPERANDS_ANY INT32_MAX

/*
 * Takes the options out, wherever they stand before `--`, and checks how many operands are left,
 * those after `--` included. A word such as -3 is an operand. `-C DIR` is always taken, and changes
 * the working directory at once. Yields EXIT_DONE, or the status to end with, having said why.
 */
int cli_parse(struct arguments *arguments, const struct cli_option *options, size_t option_count,
	      int operands_min, int operands_max);

/* The whole number that `text` gives for `what` ("--retry"), within bounds; else ERR_INVALID. */
enum error cli_number(const char *what, const char *text, int64_t min, int64_t max,
		      int64_t *number);

/* Finds the known word nearest to a mistyped one. Set `typed`, offer each, then read `best`. */
struct suggestion {
	const char *typed;
	const char *best; /* NULL while none is near */
	size_t distance;
};

void suggestion_offer(struct suggestion *suggestion, const char *known);

/* Prints "revfs: ..." on stderr as one line, with whatever a terminal would obey escaped. */
void cli_say(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* EXIT_DONE for OK. Otherwise says the thread's sentence and yields EXIT_FAILED. */
int cli_finish(enum error error);

/* Says what is wrong and where the help is, and yields EXIT_USAGE. */
int cli_usage(const struct arguments *arguments, const char *format, ...)
	__attribute__((format(printf, 2, 3)));

/*
 * Writes to stdout. A reader that has gone ends the program quietly, by SIGPIPE. main flushes
 * stdout and reports any other failure, also of a plain printf, so only long loops need to check.
 */
enum error cli_write(struct bytes bytes);

enum colour {
	COLOUR_RESET,
	COLOUR_BOLD,
	COLOUR_DIM,
	COLOUR_RED,
	COLOUR_GREEN,
	COLOUR_YELLOW,
	COLOUR_CYAN,
};

/* Whether stdout is a terminal that wants colour (NO_COLOR and TERM=dumb say no). Ask once. */
bool cli_wants_colour(void);

/* The escape sequence, or "" if not `wanted`. */
const char *cli_colour(bool wanted, enum colour colour);

/* A bar on stderr, drawn only on a terminal. Hand `&bar.progress` to the job. */
struct progress_bar {
	struct progress progress;
	const char *label;
	bool on_terminal;
	int64_t drawn_ms; /* 0 until it is first drawn */
};

void progress_bar_begin(struct progress_bar *bar, const char *label);
void progress_bar_end(struct progress_bar *bar); /* erases it; call before printing */
