/* The command line's shared parts: options, mount's -o list, paths, and running a command. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <cmocka.h>
#undef fail /* the product has its own */

#include "fs/cli/common/child.h"
#include "fs/cli/common/mount_find.h"
#include "fs/cli/common/options.h"
#include "fs/cli/common/suggestion.h"
#include "fs/cli/mount/mount_options.h"

/* A command line, split at spaces. */
struct line {
	char text[256];
	char *words[16];
	struct arguments arguments;
};

static struct arguments *split(struct line *line, const char *text)
{
	static const struct command command = {.name = "test", .usage = "ARGUMENT"};
	*line = (struct line){.arguments = {&command, line->words, 0, -1}};
	(void)snprintf(line->text, sizeof line->text, "%s", text);
	for (char *rest = line->text; rest != NULL;)
		line->words[line->arguments.count++] = strsep(&rest, " ");
	return &line->arguments;
}

static void options_stand_anywhere_before_the_dashes(void **state)
{
	(void)state;
	static const char *const spellings[] = {
		"-p -n 5 a -3 -- --count",	     "a -pn5 -3 -- --count",
		"a --count=5 -3 --patch -- --count", "a -3 --count 5 --patch=true -- --count",
		"-n=5 a -p -3 -- --count",
	};
	for (size_t i = 0; i < COUNT_OF(spellings); i++) {
		bool patch = false;
		const char *count = NULL;
		const struct cli_option options[] = {{"patch", 'p', .flag = &patch},
						     {"count", 'n', .value = &count}};
		struct line line;
		assert_int_equal(cli_parse(split(&line, spellings[i]), options, 2, 3, 3),
				 EXIT_DONE);
		assert_true(patch);
		assert_string_equal(count, "5");
		assert_int_equal(line.arguments.dashes, 2);
		assert_string_equal(line.words[0], "a");
		assert_string_equal(line.words[1], "-3");
		assert_string_equal(line.words[2], "--count");
		assert_null(line.words[3]);
	}
}

static void the_nearest_word_is_suggested_and_a_far_one_is_not(void **state)
{
	(void)state;
	static const char *const known[] = {"mount", "unmount", "log", "lock", "ephemeral"};
	static const char *const cases[][2] = {
		{"moutn", "mount"},   {"unmont", "unmount"}, {"LOG", "log"}, {"lokc", "lock"},
		{"eph", "ephemeral"}, {"cat", "none"},	     {"", "none"},
	};
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		struct suggestion suggestion = {.typed = cases[i][0]};
		for (size_t k = 0; k < COUNT_OF(known); k++)
			suggestion_offer(&suggestion, known[k]);
		assert_string_equal(suggestion.best != NULL ? suggestion.best : "none",
				    cases[i][1]);
	}
}

static void a_list_of_urls_survives_the_commas_of_fstab(void **state)
{
	(void)state;
	static const char *const spellings[] = {
		"s m -o noexec,etcd=http://a:1,b:2,user=me,ro",
		"s m -o etcd=\"http://a:1,b:2\",noexec,read_only,user=me",
		"s m -o etcd=http://a:1,etcd=b:2,noexec --read-only --user me",
	};
	for (size_t i = 0; i < COUNT_OF(spellings); i++) {
		struct line line;
		struct mount_options options = {0};
		assert_int_equal(mount_options_parse(split(&line, spellings[i]), false, &options),
				 EXIT_DONE);
		assert_string_equal(options.cluster.endpoints, "http://a:1,b:2");
		assert_string_equal(options.cluster.user, "me");
		assert_string_equal(options.fs.kernel_options, "noexec");
		assert_true(options.cluster.read_only);
		mount_options_free(&options);
	}
}

static void a_path_resolves_though_its_end_is_missing(void **state)
{
	(void)state;
	static const char *const cases[][2] = {
		{"/", "/"},
		{"/../proc/..", "/"},
		{"//no such/./a/../b/", "/no such/b"},
		{"/proc/self/root/no such", "/no such"},
	};
	char resolved[PATH_MAX];
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		assert_int_equal(path_resolve(cases[i][0], resolved), OK);
		assert_string_equal(resolved, cases[i][1]);
	}
	char overlong[PATH_MAX + 1] = "";
	memset(overlong, 'a', PATH_MAX - 1);
	assert_int_equal(path_resolve(overlong, resolved), ERR_NAME_TOO_LONG);
	assert_true(path_is_within("/a/b", "/a") && path_is_within("/a", "/"));
	assert_false(path_is_within("/ab", "/a"));
}

static void a_command_yields_its_status_as_a_shell_would(void **state)
{
	(void)state;
	struct child child;
	assert_int_equal(child_open(&child), OK);
	char *exits[] = {"sh", "-c", "test $PWD = /proc && exit $WANTED", NULL};
	char *environment[] = {"WANTED=7", NULL};
	assert_int_equal(child_run(&child, &(struct child_command){exits, "/proc", environment}),
			 OK);
	assert_int_equal(child.status, 7);
	char *missing[] = {"/no such program", NULL};
	assert_int_equal(child_run(&child, &(struct child_command){.words = missing}),
			 ERR_NOT_FOUND);
	assert_int_equal(child.status, 127);
	child_close(&child);
}

static void a_signal_goes_to_the_command_and_is_remembered(void **state)
{
	(void)state;
	struct child child;
	assert_int_equal(child_open(&child), OK);
	char *sleeps[] = {"sleep", "60", NULL};
	assert_int_equal(child_start(&child, &(struct child_command){.words = sleeps}), OK);
	enum child_event event;
	assert_int_equal(child_wait(&child, -1, 0, &event), OK);
	assert_int_equal(event, CHILD_TIMEOUT);
	assert_int_equal(kill(getpid(), SIGTERM), 0);
	assert_int_equal(child_wait(&child, -1, -1, &event), OK);
	assert_int_equal(event, CHILD_ENDED);
	assert_int_equal(child.status, 128 + SIGTERM);
	assert_int_equal(child_wait(&child, -1, -1, &event), OK);
	assert_int_equal(event, CHILD_INTERRUPTED);
	child_close(&child);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(options_stand_anywhere_before_the_dashes),
		cmocka_unit_test(the_nearest_word_is_suggested_and_a_far_one_is_not),
		cmocka_unit_test(a_list_of_urls_survives_the_commas_of_fstab),
		cmocka_unit_test(a_path_resolves_though_its_end_is_missing),
		cmocka_unit_test(a_command_yields_its_status_as_a_shell_would),
		cmocka_unit_test(a_signal_goes_to_the_command_and_is_remembered),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
