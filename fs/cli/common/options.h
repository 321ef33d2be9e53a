/* Parsing a command's options and operands. */
#pragma once

#include "fs/cli/common/command.h"
#include "store/base/bytes.h"
#include "store/base/error.h"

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
