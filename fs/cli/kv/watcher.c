/* Printing a watch's events, and running a command for each with the event in its environment. */
#include "fs/cli/kv/watcher.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "fs/cli/common/child.h"
#include "fs/cli/common/output.h"
#include "fs/cli/kv/input.h"
#include "fs/cli/kv/quote.h"
#include "fs/cli/kv/request.h"
#include "fs/text/words.h"

#define VARIABLE_SIZE_MAX 131072 /* the kernel's limit for one NAME=VALUE and its NUL */
#define VARIABLES_MAX 4
#define STATUS_SIGNALLED 128

/*
 * The environments for the events of one revision. Each is a series of NUL-terminated variables,
 * followed by an empty one.
 */
struct environments {
	struct buffer variables;
	struct buffer value;
	bool in_pair;
};

/* A variable that is too long for exec is left out. */
static void add_quoted(struct buffer *variables, const char *name, struct bytes text)
{
	const size_t start = variables->size;
	buffer_printf(variables, "%s=", name);
	quote_append(text, variables);
	buffer_append_byte(variables, '\0');
	if (variables->size - start > VARIABLE_SIZE_MAX)
		variables->size = start;
}

static void note_piece(void *context, const Kv__Piece *piece)
{
	struct environments *environments = context;
	struct buffer *variables = &environments->variables;
	if (piece->kind == KV__PIECE__KIND__PAIR) {
		buffer_printf(variables, "ETCD_WATCH_REVISION=%" PRId64 "%c", piece->mod_revision,
			      '\0');
		add_quoted(variables, "ETCD_WATCH_EVENT_TYPE",
			   piece->deleted ? BYTES("DELETE") : BYTES("PUT"));
		add_quoted(variables, "ETCD_WATCH_KEY", bytes_of_binary(piece->key));
		buffer_clear(&environments->value);
		environments->in_pair = true;
	}
	if (!environments->in_pair)
		return;
	if (environments->value.size <= VARIABLE_SIZE_MAX)
		buffer_append(&environments->value, bytes_of_binary(piece->value));
	if (piece->continued)
		return;
	add_quoted(variables, "ETCD_WATCH_VALUE", buffer_bytes(&environments->value));
	buffer_append_byte(variables, '\0');
	variables->failed |= environments->value.failed;
	environments->in_pair = false;
}

static int run_once(char *const *words, char *const *environment)
{
	struct child child;
	enum error error = child_open(&child);
	if (error == OK)
		error = child_run(&child, &(struct child_command){.words = words,
								  .environment = environment});
	child_close(&child);
	if (child.interruption != 0)
		return STATUS_SIGNALLED + child.interruption;
	if (error == OK && child.status != 0)
		error = fail(ERR_INVALID, "%s ended with status %d, so the watch ends too",
			     words[0], child.status);
	return cli_finish(error);
}

static int run_for_each(char *const *words, struct buffer *variables)
{
	int status = cli_finish(buffer_status(variables));
	char *environment[VARIABLES_MAX + 1];
	size_t count = 0;
	for (size_t at = 0; status == EXIT_DONE && at < variables->size; at++) {
		char *variable = (char *)variables->data + at;
		at += strlen(variable);
		environment[count++] = variable[0] != '\0' ? variable : NULL;
		if (variable[0] == '\0') {
			status = run_once(words, environment);
			count = 0;
		}
	}
	buffer_clear(variables);
	return status;
}

static int watch_and_run(struct printer *printer, const struct kv_line *line, char *const *words)
{
	struct environments environments = {0};
	printer->session->observe = note_piece;
	printer->session->context = &environments;
	struct kv_session side;
	int status = cli_finish(kv_session_open(&side, NULL));
	while (status == EXIT_DONE) {
		enum error error = kv_next(printer->session);
		if (error == OK)
			error = printer_print(printer, line);
		/*
		 * An empty transaction returns only once the change is visible in the tree, so the
		 * command will see it.
		 */
		if (error == OK)
			error = kv_txn(&side, &(struct buffer){0});
		status = error != OK ? cli_finish(error)
				     : run_for_each(words, &environments.variables);
	}
	kv_session_close(&side);
	printer->session->observe = NULL;
	printer->session->context = NULL;
	buffer_free(&environments.variables);
	buffer_free(&environments.value);
	return status;
}

int kv_watch_run(struct printer *printer, const struct kv_line *line, const struct buffer *request)
{
	enum error error = kv_start(printer->session, "kv-watch", request);
	while (error == OK && line->command_size == 0)
		if ((error = kv_next(printer->session)) == OK)
			error = printer_print(printer, line);
	if (error != OK)
		return cli_finish(error);
	char **words = calloc(line->command_size + 1, sizeof *words);
	if (words == NULL)
		return cli_finish(ERR_NO_MEMORY);
	for (size_t i = 0; i < line->command_size; i++)
		words[i] = (char *)line->operands[line->operand_count + i].data;
	const int status = watch_and_run(printer, line, words);
	free(words);
	return status;
}

/* Each watch gets a process, which ends with this one. */
static enum error start_watch(struct printer *printer, const struct kv_line *line,
			      const struct buffer *request)
{
	const pid_t parent = getpid();
	const pid_t pid = fork();
	if (pid != 0)
		return pid > 0 ? OK : fail_errno("cannot start a watch");
	if (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent)
		_exit(EXIT_FAILED);
	kv_session_close(printer->session);
	const enum error error = kv_session_open(printer->session, NULL);
	_exit(error != OK ? cli_finish(error) : kv_watch_run(printer, line, request));
}

static enum error read_watch(struct printer *printer, struct bytes text, struct kv_words *words,
			     struct buffer *request)
{
	struct kv_line line;
	TRY(kv_words_split(text, words));
	if (kv_line_parse(words->word, 1, FROM_INPUT, &line) != OK || line.action != KV_WATCH)
		return fail(ERR_INVALID, "each line must be: watch KEY [RANGE_END] [-- CMD...]");
	TRY(kv_line_parse(words->word, words->count, FROM_INPUT, &line));
	TRY(kv_watch_request(&line, request));
	return start_watch(printer, &line, request);
}

static enum error take_watch(void *printer, struct bytes text)
{
	struct kv_words words = {0};
	struct buffer request = {0};
	const enum error error = read_watch(printer, text, &words, &request);
	buffer_free(&request);
	kv_words_free(&words);
	return error;
}

static enum error take_line(struct printer *printer, struct bytes text)
{
	TRY(kv_input_trim(&text));
	if (text.size == 0 || text.data[0] == '#')
		return OK;
	return kv_take_commented(text, take_watch, printer);
}

int kv_watch_interactively(struct printer *printer)
{
	struct buffer text = {0};
	size_t number = 0;
	enum error error;
	(void)signal(SIGCHLD, SIG_IGN);
	while ((error = kv_input_line(KV_INPUT_MAX, &text)) == OK && text.size > 0)
		for (struct bytes rest = buffer_bytes(&text), line; text_next_line(&rest, &line);)
			(void)cli_finish(
				error_context(take_line(printer, line), "line %zu", ++number));
	buffer_free(&text);
	if (error == ERR_TOO_LONG)
		error = fail(error, "line %zu: a line takes up to %d MiB", number + 1,
			     KV_INPUT_MAX >> 20);
	if (error == OK)
		error = fail(ERR_IO, "the input has ended, and the watches with it");
	return cli_finish(error);
}
