/*
 * Commands that only call the daemon's verb of the same name and print its reply. The reply is
 * `name value` lines, which --json turns into one object.
 */
#pragma once

#include "fs/cli/common/command.h"
#include "store/base/bytes.h"
#include "store/base/error.h"

#define VERB_CALL_JSON_HELP "  --json    print the reply as one JSON object"

struct verb_call {
	const char *verb;
	const char *path;      /* any path in the mount; NULL for the working directory */
	struct bytes argument; /* empty if the verb is given none */
	bool json;
};

/* As cli_parse with the option --json and `min` to `max` operands. It initializes `call`. */
int verb_call_parse(struct arguments *arguments, int min, int max, struct verb_call *call);

/* Calls the verb, with a progress bar while it runs, and prints the reply. */
enum error verb_call_run(const struct verb_call *call);

/* The whole `run` function of a command whose usage is "[PATH] [--json]". */
int verb_call_on_path(struct arguments *arguments);
