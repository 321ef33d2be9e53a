/* The program's entry: the table of commands, help, and the version. */
#include <fcntl.h>
#include <signal.h>
#include <unistd.h>

#include "fs/cli/adopt/commands.h"
#include "fs/cli/browse/commands.h"
#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/suggestion.h"
#include "fs/cli/copy/commands.h"
#include "fs/cli/history/commands.h"
#include "fs/cli/kv/commands.h"
#include "fs/cli/mount/commands.h"
#include "fs/cli/script/commands.h"
#include "fs/cli/store/commands.h"

static const struct {
	const char *heading; /* of the group that starts here */
	const struct command *command;
} commands[] = {
	{"Start with these", &command_adopt},
	{NULL, &command_history},
	{NULL, &command_undo},
	{NULL, &command_restore},
	{NULL, &command_browse},

	{"Mounting", &command_mount},
	{NULL, &command_unmount},
	{NULL, &command_status},
	{NULL, &command_eject},

	{"Looking back", &command_diff},
	{NULL, &command_blame},
	{NULL, &command_log},

	{"Deciding what is kept", &command_tag},
	{NULL, &command_exclude},
	{NULL, &command_purge},
	{NULL, &command_compact},
	{NULL, &command_du},

	{"Copies", &command_backup},
	{NULL, &command_send},
	{NULL, &command_receive},
	{NULL, &command_export},
	{NULL, &command_import},

	{"Scripting", &command_run},
	{NULL, &command_atomic},
	{NULL, &command_watch},
	{NULL, &command_lock},
	{NULL, &command_ephemeral},
	{NULL, &command_kv},

	{"Upkeep", &command_sync},
	{NULL, &command_defrag},
	{NULL, &command_alarm},
	{NULL, &command_check},
	{NULL, &command_salvage},
	{NULL, &command_dump},
	{NULL, &command_hash},
};

/* What other tools call our commands. Edit distance would not find these suggestions. */
static const struct {
	const char *word;
	const char *meant;
} synonyms[] = {
	{"umount", "unmount"},	 {"revert", "undo"},	{"redo", "undo"},
	{"checkout", "restore"}, {"snapshot", "tag"},	{"gc", "compact"},
	{"prune", "compact"},	 {"fsck", "check"},	{"verify", "check"},
	{"info", "status"},	 {"get", "kv get"},	{"put", "kv put"},
	{"del", "kv del"},	 {"txn", "kv txn"},	{"lease", "kv lease"},
	{"init", "mount"},	 {"annotate", "blame"}, {"ignore", "exclude"},
};

static int print_overview(void)
{
	puts("revfs is a file system that keeps every save, shows which command made it, and\n"
	     "can undo that command.\n\n"
	     "Usage: revfs [-C DIR] COMMAND [ARGUMENT...]");
	for (size_t i = 0; i < COUNT_OF(commands); i++) {
		if (commands[i].heading != NULL)
			printf("\n%s:\n", commands[i].heading);
		printf("  %-10s %s\n", commands[i].command->name, commands[i].command->summary);
	}
	puts("\nA command finds the mount from its PATH, else from the working directory, which\n"
	     "-C changes. revfs COMMAND --help describes one; revfs(7) describes the tree.\n\n"
	     "Example:\n"
	     "  revfs adopt conf && cd conf\n"
	     "  sed -i /port/d app.conf\n"
	     "  revfs history\n"
	     "  revfs undo");
	return EXIT_DONE;
}

/* Prints each line of `text` after a margin, and after the command's name if there is one. */
static void print_lines(const char *first_margin, const char *margin, const char *name,
			const char *text)
{
	for (const char *line = text;; line++) {
		const int size = (int)strcspn(line, "\n");
		printf("%s", line == text ? first_margin : margin);
		if (name != NULL)
			printf("revfs %s%s", name, size > 0 ? " " : "");
		printf("%.*s\n", size, line);
		line += size;
		if (*line == '\0')
			return;
	}
}

static int print_help(const struct command *command)
{
	print_lines("Usage: ", "       ", command->name, command->usage);
	printf("\n%s\n\nExample:\n", command->help);
	print_lines("  ", "  ", NULL, command->example);
	return EXIT_DONE;
}

/* Prints an error, with a suggestion, and returns NULL if no command has that name. */
static const struct command *find_command(const char *name)
{
	struct suggestion suggestion = {.typed = name + strspn(name, "-")};
	for (size_t i = 0; i < COUNT_OF(commands); i++) {
		if (strcmp(name, commands[i].command->name) == 0)
			return commands[i].command;
		suggestion_offer(&suggestion, commands[i].command->name);
	}
	suggestion_offer(&suggestion, "help");
	suggestion_offer(&suggestion, "version");
	for (size_t i = 0; i < COUNT_OF(synonyms); i++)
		if (strcmp(name, synonyms[i].word) == 0)
			suggestion.best = synonyms[i].meant;
	if (suggestion.best != NULL)
		cli_say("unknown command '%s'; did you mean revfs %s?", name, suggestion.best);
	else if (name[0] == '-')
		cli_say("unknown option %.*s before the command; see revfs --help",
			(int)strcspn(name, "="), name);
	else
		cli_say("unknown command '%s'; see revfs --help", name);
	return NULL;
}

static bool is_help_option(const char *word)
{
	return strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0;
}

static int run_command(const struct command *command, int count, char **words)
{
	for (int i = 0; i < count && strcmp(words[i], "--") != 0; i++)
		if (is_help_option(words[i]))
			return print_help(command);
	struct arguments arguments = {command, words, count, -1};
	return command->run(&arguments);
}

static int run(int count, char **words)
{
	while (count > 0 && strncmp(words[0], "-C", 2) == 0) {
		const int used = words[0][2] == '\0' && count > 1 ? 2 : 1;
		char *option[] = {words[0], used == 2 ? words[1] : NULL, NULL};
		const int status =
			cli_parse(&(struct arguments){NULL, option, used, -1}, NULL, 0, 0, 0);
		if (status != EXIT_DONE)
			return status;
		count -= used;
		words += used;
	}
	if (count == 0) {
		cli_say("a command is missing; see revfs --help");
		return EXIT_USAGE;
	}
	if (strcmp(words[0], "--version") == 0 || strcmp(words[0], "-V") == 0 ||
	    strcmp(words[0], "version") == 0) {
		puts("revfs " REVFS_VERSION);
		return EXIT_DONE;
	}
	const bool help = is_help_option(words[0]) || strcmp(words[0], "help") == 0;
	if (help && count == 1)
		return print_overview();
	const struct command *command = find_command(words[help ? 1 : 0]);
	if (command == NULL)
		return EXIT_USAGE;
	return help ? print_help(command) : run_command(command, count - 1, words + 1);
}

/*
 * Opens /dev/null on each of the descriptors 0, 1 and 2 that is closed. Otherwise a file of the
 * store could get that number, and our messages would be written into it.
 */
static bool hold_standard_descriptors(void)
{
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDONLY) != fd)
			return false;
	return true;
}

int main(int count, char **words)
{
	if (count < 1 || !hold_standard_descriptors())
		return EXIT_FAILED;
	/*
	 * We inherit ignored signals. With SIGPIPE ignored, a closed pipe would print an error, and
	 * with SIGCHLD ignored, the exit statuses of our children would be lost.
	 */
	(void)signal(SIGPIPE, SIG_DFL);
	(void)signal(SIGCHLD, SIG_DFL);
	/* mount(8) runs the program as mount.revfs or mount.fuse.revfs. */
	const bool helper = strncmp(basename(words[0]), "mount.", strlen("mount.")) == 0;
	const int status = helper ? run_command(&command_mount_helper, count - 1, words + 1)
				  : run(count - 1, words + 1);
	if (fflush(stdout) != 0 && status == EXIT_DONE)
		return cli_finish(fail_errno("cannot write the output"));
	if (ferror(stdout) && status == EXIT_DONE)
		return cli_finish(fail(ERR_IO, "cannot write the output"));
	return status;
}
