/* What a command of `revfs` is. Each group defines its own, and main.c holds the table of them. */
#pragma once

enum exit_status {
	EXIT_DONE = 0,
	EXIT_FAILED = 1,
	EXIT_USAGE = 2,
};

/* The words after the command's name. cli_parse removes the options and leaves the operands. */
struct arguments {
	const struct command *command;
	char **words; /* ends with NULL */
	int count;
	int dashes; /* after cli_parse: the number of operands before `--`; -1 without `--` */
};

/* main.c builds --help from these texts. None of them ends in a newline. */
struct command {
	const char *name;
	const char *summary; /* for the list of commands: lower case, no full stop */
	const char *usage;   /* what follows `revfs NAME`; a line for each form */
	const char *help;    /* what it does, and its options; at most 80 columns */
	const char *example; /* shell lines, with no prompt and no indentation */
	int (*run)(struct arguments *arguments); /* returns the exit status */
};
