/* Parsing a command's options and operands. */
#pragma once

#include "fs/cli/common/command.h"
#include "store/base/bytes.h"
#include "store/base/error.h"

/*
 * One option. Set exactly one of `flag`, `value` and `each`. The variable of an option that is not
 * on the command line keeps its value.
 */
struct cli_option {
	const char *name; /* without the dashes; or NULL */
	char letter;	  /* or 0 */
	bool is_revision; /* the value is a REV, so a TIME may go on in the words that follow */
	bool *flag;	  /* also takes --name=true and --name=false */
	const char **value;
	enum error (*each)(void *context, const char *value); /* for an option that may repeat */
	void *context;
};

/* -m, or --message: the message of an action. It refuses one that is too long. */
struct cli_option cli_message_option(const char **message);

#define OPERANDS_ANY INT32_MAX

/*
 * Removes the options from `arguments`, wherever they stand before `--`, and checks the number of
 * operands that are left, including those after `--`. A word such as -3 is an operand. Every
 * command accepts `-C DIR`, which changes the working directory at once. Returns EXIT_DONE, or
 * prints an error and returns the exit status.
 */
int cli_parse(struct arguments *arguments, const struct cli_option *options, size_t option_count,
	      int operands_min, int operands_max);

/*
 * Parses `text` as an integer from `min` to `max`, or fails with ERR_INVALID. `what` names the
 * option in the error message, as in "--retry".
 */
enum error cli_number(const char *what, const char *text, int64_t min, int64_t max,
		      int64_t *number);
