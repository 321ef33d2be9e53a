/* Mounting, unmounting and checking the store, and talking to the mount through @ctl and @rev. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>
#include <unistd.h>

#include "tests/model/model.h"

void mount_store(struct model *model)
{
	char options[512] = "";
	if (model->options.etcd != NULL) {
		FORMAT(options, " --etcd \"$SHADOW_ETCD\" --prefix %s", model->prefix);
	} else if (model->quota != 0) {
		FORMAT(options, " --quota %" PRIu64, model->quota);
	}
	/* The calls that raise its events must change nothing that a round can see. */
	const char *inotify = model->options.seed % 2 == 0 ? " --inotify" : "";
	if (shell_run(&model->shell, "revfs mount disk/store \"$PWD/mnt\"%s%s", options, inotify) !=
	    0)
		fail("the store does not mount");
	side_open(&model->live.mounted, "mnt");
}

void check_store(struct model *model)
{
	if (shell_run(&model->shell, "revfs check disk/store") != 0)
		fail("revfs check finds damage: %s", model->shell.output);
}

void unmount_store(struct model *model)
{
	REQUIRE(side_close(&model->live.mounted) == 0, "mnt");
	if (shell_run(&model->shell, "revfs unmount mnt") != 0)
		fail("the store does not unmount");
}

void remount_with_quota(struct model *model, uint64_t quota)
{
	const unsigned fields = model->options.fields;
	close_open_files(model);
	struct image before = image_take(&model->live.mounted, fields);
	unmount_store(model);
	model->quota = quota;
	mount_store(model);
	struct image after = image_take(&model->live.mounted, fields);
	image_expect(&before, &after, fields, "after a remount");
	image_free(&before);
	image_free(&after);
	compare_pair(&model->live, fields, "after a remount");
	/* The checks have filled the caches, and empty ones are worth testing too. */
	if (one_in(&model->dice, 2)) {
		unmount_store(model);
		mount_store(model);
	}
}

void step_remount(struct model *model)
{
	remount_with_quota(model, model->quota);
}

int64_t current_revision(void)
{
	char target[32] = {0};
	REQUIRE(readlink("mnt/@rev/latest", target, sizeof target - 1) > 0, "@rev/latest");
	return strtoll(target, NULL, 10);
}

uint64_t status_number(const char *name)
{
	char line[1024];
	const size_t size = strlen(name);
	FILE *status = fopen("mnt/@ctl", "r");
	REQUIRE(status != NULL, "@ctl");
	do {
		if (fgets(line, sizeof line, status) == NULL)
			fail("@ctl has no line named %s", name);
	} while (strncmp(line, name, size) != 0 || line[size] != ' ');
	REQUIRE(fclose(status) == 0, "@ctl");
	return strtoull(line + size, NULL, 10);
}

long control(const char *format, ...)
{
	char line[2 * PATH_SIZE];
	char reply[256] = {0};
	va_list arguments;
	va_start(arguments, format);
	const int size = vsnprintf(line, sizeof line, format, arguments);
	va_end(arguments);
	REQUIRE(size > 0 && (size_t)size < sizeof line, format);
	journal_add("echo %s >@ctl", line);
	line[size] = '\n';
	const int file = open("mnt/@ctl", O_RDWR);
	REQUIRE(file >= 0, "@ctl");
	const long result = write(file, line, (size_t)size + 1) < 0 ? -errno : 0;
	REQUIRE(read(file, reply, sizeof reply - 1) >= 0 && close(file) == 0, "@ctl");
	journal_append(" -> %s %.*s", result < 0 ? strerrorname_np((int)-result) : "0",
		       (int)strcspn(reply, "\n"), reply);
	return result;
}
