/* revfs kv: etcdctl's commands on the raw keys of a mount. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/cli/common/output.h"
#include "fs/cli/kv/commands.h"
#include "fs/cli/kv/input.h"
#include "fs/cli/kv/request.h"
#include "fs/cli/kv/txn_script.h"
#include "fs/cli/kv/watcher.h"
#include "fs/text/number.h"
#include "store/base/clock.h"

#define RETRY_MS 500
#define READ_SIZE 65536

/* One run of the command. The first three fields are filled in before the mount is called. */
struct job {
	struct kv_line line;
	struct buffer payload;
	int64_t number; /* the operand of a compaction or of a lease's action */
	struct kv_session session;
	struct printer printer;
};

static bool takes_value_from_input(const struct kv_line *line)
{
	return line->action == KV_PUT && line->operand_count == 1 && !line->has[FLAG_IGNORE_VALUE];
}

static enum error read_watch(struct job *job)
{
	struct kv_line line = job->line;
	const char *key = getenv("ETCDCTL_WATCH_KEY");
	const char *end = getenv("ETCDCTL_WATCH_RANGE_END");
	struct bytes range[] = {bytes_of_string(key != NULL ? key : ""),
				bytes_of_string(end != NULL ? end : "")};
	if (line.has[FLAG_INTERACTIVE])
		return line.operand_count + line.command_size == 0
			       ? OK
			       : fail(ERR_INVALID, "watch -i reads its keys from standard input");
	if (range[0].size > 0 || range[1].size > 0) {
		if (line.operand_count > 0)
			return fail(ERR_INVALID,
				    "ETCDCTL_WATCH_KEY and an argument both name a key");
		line.operands = range;
		line.operand_count = range[1].size > 0 ? 2 : 1;
	}
	return kv_watch_request(&line, &job->payload);
}

/* Whatever fails here is a mistake on the command line. */
static enum error read_operands(struct job *job)
{
	const struct kv_line *line = &job->line;
	switch (line->action) {
	case KV_GET:
	case KV_PUT:
	case KV_DEL:
		return takes_value_from_input(line)
			       ? OK
			       : kv_txn_add_line(line, BLOCK_SUCCESS, &job->payload);
	case KV_WATCH:
		return read_watch(job);
	case KV_COMPACTION:
		return integer_parse_within(line->operands[0], 0, INT64_MAX, &job->number);
	case KV_GRANT:
		return error_context(integer_parse(line->operands[0], &job->number),
				     "a lease's TTL is in seconds");
	case KV_REVOKE:
	case KV_TIME_TO_LIVE:
	case KV_KEEP_ALIVE:
		return lease_name_parse(line->operands[0], &job->number);
	default:
		return OK;
	}
}

static enum error read_value(struct buffer *value)
{
	uint8_t block[READ_SIZE];
	size_t size;
	while (value->size <= KV_INPUT_MAX && !value->failed &&
	       (size = fread(block, 1, sizeof block, stdin)) > 0)
		buffer_append(value, bytes_of(block, size));
	if (ferror(stdin))
		return fail_errno("cannot read the value");
	TRY(buffer_status(value));
	if (value->size > KV_INPUT_MAX)
		return fail(ERR_TOO_LONG, "put takes up to %d MiB; write a larger value as a file",
			    KV_INPUT_MAX >> 20);
	if (value->size == 0)
		return fail(ERR_INVALID, "put found no value on standard input; give '' for none");
	return OK;
}

static enum error read_put(struct job *job)
{
	struct buffer value = {0};
	enum error error = read_value(&value);
	struct kv_line line = job->line;
	line.operands = (struct bytes[]){line.operands[0], buffer_bytes(&value)};
	line.operand_count = 2;
	if (error == OK)
		error = kv_txn_add_line(&line, BLOCK_SUCCESS, &job->payload);
	buffer_free(&value);
	return error;
}

static enum error read_txn(struct job *job)
{
	static const char *const prompts[] = {
		[BLOCK_COMPARES] = "compares:",
		[BLOCK_SUCCESS] = "success requests (get, put, del):",
		[BLOCK_FAILURE] = "failure requests (get, put, del):",
	};
	const bool prompting = job->line.has[FLAG_INTERACTIVE];
	/*
	 * Input that is not typed at a terminal is read to its end, so that a stray blank line
	 * cannot silently drop the requests after it.
	 */
	const bool typed = prompting || isatty(STDIN_FILENO);
	struct kv_script script = {0};
	enum kv_block prompted = BLOCK_NONE;
	enum error error = OK;
	struct buffer text = {0};
	size_t allowance = KV_INPUT_MAX;
	while (error == OK && !(typed && script.block == BLOCK_NONE)) {
		if (prompting && prompted != script.block) {
			prompted = script.block;
			(void)puts(prompts[prompted]);
			(void)fflush(stdout);
		}
		error = kv_input_line(allowance, &text);
		if (error == ERR_TOO_LONG)
			error = kv_script_refuse_size(script.line + 1);
		if (error != OK || text.size == 0)
			break;
		allowance -= text.size;
		error = kv_script_add(&script, buffer_bytes(&text));
	}
	buffer_free(&text);
	if (error == OK)
		error = kv_script_finish(&script);
	if (error == OK)
		error = buffer_set(&job->payload, buffer_bytes(&script.txn));
	kv_script_free(&script);
	return error_context(error, "nothing was applied");
}

static enum error compact(struct job *job)
{
	char digits[24];
	(void)snprintf(digits, sizeof digits, "%" PRId64, job->number);
	const struct bytes revision = bytes_of_string(digits);
	const struct request request = {
		.verb = "compact", .arguments = &revision, .argument_count = 1};
	TRY(client_call(&job->session.client, &request, &job->payload));
	printf("compacted revision %s\n", digits);
	return OK;
}

/* Renews three times in each TTL, and keeps trying while the cluster does not answer. */
static enum error keep_alive(struct job *job)
{
	for (;;) {
		const enum error error =
			kv_ask_lease(&job->session, "lease-renew", job->number, false);
		if (error == ERR_NOT_FOUND)
			break;
		int64_t pause_ms = RETRY_MS;
		if (error != ERR_UNAVAILABLE) {
			TRY(error);
			pause_ms = job->session.piece->granted_ttl * 1000 / 3;
			TRY(printer_print(&job->printer, &job->line));
		}
		struct timespec pause = timespec_of_ms(pause_ms);
		while (nanosleep(&pause, &pause) != 0 && errno == EINTR)
			continue;
	}
	if (job->printer.format == &format_simple)
		printf("lease %s expired or revoked.\n", lease_name_of(job->number).text);
	return OK;
}

static enum error perform(struct job *job)
{
	static const char *const lease_verbs[KV_ACTION_COUNT] = {
		[KV_REVOKE] = "lease-revoke",
		[KV_TIME_TO_LIVE] = "lease-describe",
		[KV_LIST] = "lease-list",
		[KV_KEEP_ALIVE] = "lease-renew",
	};
	const struct kv_line *line = &job->line;
	if (line->action == KV_COMPACTION)
		return compact(job);
	if (line->action == KV_KEEP_ALIVE && !line->has[FLAG_ONCE])
		return keep_alive(job);
	if (line->action == KV_TXN)
		TRY(read_txn(job));
	if (takes_value_from_input(line))
		TRY(read_put(job));
	if (line->action == KV_GRANT)
		TRY(kv_grant(&job->session, 0, job->number));
	else if (lease_verbs[line->action] != NULL)
		TRY(kv_ask_lease(&job->session, lease_verbs[line->action], job->number,
				 line->has[FLAG_KEYS]));
	else
		TRY(kv_txn(&job->session, &job->payload));
	return printer_print(&job->printer, line);
}

static int run_job(struct job *job)
{
	const char *directory = (const char *)job->line.value[FLAG_DIRECTORY].data;
	if (directory != NULL && directory[0] != '\0' && chdir(directory) != 0)
		return cli_finish(fail_errno("cannot enter %s", directory));
	const enum error error = kv_session_open(&job->session, NULL);
	int status;
	if (error != OK || job->line.action != KV_WATCH)
		status = cli_finish(error != OK ? error : perform(job));
	else if (job->line.has[FLAG_INTERACTIVE])
		status = kv_watch_interactively(&job->printer);
	else
		status = kv_watch_run(&job->printer, &job->line, &job->payload);
	kv_session_close(&job->session);
	return status;
}

static int run(struct arguments *arguments)
{
	const size_t count = (size_t)arguments->count;
	struct bytes *words = calloc(count + 1, sizeof *words);
	if (words == NULL)
		return cli_finish(ERR_NO_MEMORY);
	for (size_t i = 0; i < count; i++)
		words[i] = bytes_of_string(arguments->words[i]);
	struct job job = {0};
	enum error error = kv_line_parse(words, count, FROM_ARGUMENTS, &job.line);
	if (error == OK)
		error = printer_init(&job.printer, &job.line, &job.session);
	if (error == OK)
		error = read_operands(&job);
	const int status = error == OK ? run_job(&job)
			   : error == ERR_NO_MEMORY
				   ? cli_finish(error)
				   : cli_usage(arguments, "%s", error_message(error));
	printer_free(&job.printer);
	buffer_free(&job.payload);
	free(words);
	return status;
}

const struct command command_kv = {
	.name = "kv",
	.summary = "work on raw keys, as etcdctl does",
	.usage = "get KEY [RANGE_END] [FLAG...]\n"
		 "put KEY [VALUE] [FLAG...]\n"
		 "del KEY [RANGE_END] [FLAG...]\n"
		 "txn [-i]\n"
		 "watch KEY [RANGE_END] [FLAG...] [-- CMD...]\n"
		 "compaction REVISION\n"
		 "lease grant SECONDS\n"
		 "lease list\n"
		 "lease revoke|timetolive|keep-alive ID [FLAG...]",
	.help = "Takes etcdctl's flags and input, and prints its output. The file a/b is the key\n"
		"/a/b. put reads a missing VALUE from standard input. txn reads three blocks\n"
		"from there, with a blank line between them: compares, the requests to run if all\n"
		"of them hold, and the requests to run if not. It may end after its last request.\n"
		"\n"
		"  get    --prefix  --from-key  --rev N  --limit N  --keys-only  --count-only\n"
		"         --sort-by CREATE|KEY|MODIFY|VALUE|VERSION  --order ASCEND|DESCEND\n"
		"         --print-value-only  --consistency l|s\n"
		"  put    --lease ID  --prev-kv  --ignore-value  --ignore-lease\n"
		"  del    --prefix  --from-key  --prev-kv\n"
		"  txn    -i, --interactive\n"
		"  watch  --prefix  --rev N  --prev-kv  -i, --interactive\n"
		"  lease  timetolive --keys,  keep-alive --once\n"
		"  all    -w, --write-out simple|json|fields  --json  --hex\n"
		"\n"
		"etcdctl's flags for reaching a server, such as --endpoints, are ignored.",
	.example = "revfs kv put /app/port 443\n"
		   "revfs kv get /app/ --prefix -w json\n"
		   "printf 'value(\"/app/port\") = \"443\"\\n\\nput /app/port 80\\n\\n\\n' | revfs "
		   "kv txn",
	.run = run,
};
