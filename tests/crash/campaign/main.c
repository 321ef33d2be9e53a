/* Runs one campaign, and holds the small things that all of them use. */
#include "tests/crash/campaign/campaign.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/crash/campaign/process.h"

#define READ_SIZE 65536

/* SplitMix64's finaliser. */
uint64_t scramble(uint64_t number)
{
	number = (number ^ number >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
	number = (number ^ number >> 27) * UINT64_C(0x94d049bb133111eb);
	return number ^ number >> 31;
}

uint32_t random_below(struct random *random, uint64_t bound)
{
	require(bound > 0);
	random->state += UINT64_C(0x9e3779b97f4a7c15);
	return (uint32_t)(scramble(random->state) % bound);
}

struct path path_of(const char *format, ...)
{
	struct path path;
	va_list arguments;
	va_start(arguments, format);
	require(vsnprintf(path.text, sizeof path.text, format, arguments) < PATH_MAX);
	va_end(arguments);
	return path;
}

enum error read_file(int at, const char *path, struct buffer *out)
{
	const int fd = openat(at, path, O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		return fail_errno("cannot open %s", path);
	ssize_t got;
	buffer_clear(out);
	do {
		void *added = buffer_extend(out, READ_SIZE);
		require(added != NULL);
		got = read(fd, added, READ_SIZE);
		out->size -= READ_SIZE - (got > 0 ? (size_t)got : 0);
	} while (got > 0);
	const enum error error = got < 0 ? fail_errno("cannot read %s", path) : OK;
	(void)close(fd);
	return error;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
	(void)status;
	(void)kind;
	(void)place;
	return remove(path);
}

void remove_tree(const char *path)
{
	require(nftw(path, remove_entry, 8, FTW_DEPTH | FTW_PHYS | FTW_MOUNT) == 0 ||
		errno == ENOENT);
}

static void copy_file(const char *from, const char *to)
{
	const int source = open(from, O_RDONLY | O_CLOEXEC);
	const int target = open(to, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	require(source >= 0 && target >= 0);
	for (off_t at = 0; (at = lseek(source, at, SEEK_DATA)) >= 0;) {
		const off_t end = lseek(source, at, SEEK_HOLE);
		for (off_t out = at; at < end;)
			require(copy_file_range(source, &at, target, &out, (size_t)(end - at), 0) >
				0);
	}
	require(ftruncate(target, lseek(source, 0, SEEK_END)) == 0);
	require(close(source) == 0 && close(target) == 0);
}

void copy_directory(const char *from, const char *to)
{
	remove_tree(to);
	DIR *directory = opendir(from);
	require(directory != NULL && mkdir(to, 0700) == 0);
	for (const struct dirent *entry; (entry = readdir(directory)) != NULL;)
		if (entry->d_type != DT_DIR)
			copy_file(path_of("%s/%s", from, entry->d_name).text,
				  path_of("%s/%s", to, entry->d_name).text);
	require(closedir(directory) == 0);
}

/*
 * For scripts: the COUNT-th call from now on, of a program under the shim, meets the fault VARIANT.
 */
static enum error arm(struct campaign *campaign)
{
	orders_arm_fault(orders_create(), campaign->variant, campaign->count);
	return OK;
}

int main(int count, char **words)
{
	static const struct {
		const char *name;
		enum error (*run)(struct campaign *campaign);
	} campaigns[] = {
		{"kills", campaign_kills},
		{"power", campaign_power},
		{"faults", campaign_faults},
		{"mount-faults", campaign_mount_faults},
		{"damage", campaign_damage},
		{"packing", campaign_packing},
		{"salvage", campaign_salvage},
		{"soak", campaign_soak},
		{"arm", arm},
	};
	struct campaign campaign = {.revfs = getenv("REVFS"),
				    .shim = getenv("SHIM"),
				    .clock_shim = getenv("CLOCK_SHIM")};
	if (count < 4 || campaign.revfs == NULL || campaign.shim == NULL ||
	    campaign.clock_shim == NULL)
		errx(2, "usage: REVFS=PROGRAM SHIM=LIBRARY CLOCK_SHIM=LIBRARY campaign NAME SEED "
			"COUNT [VARIANT]");
	campaign.random.state = scramble(strtoull(words[2], NULL, 10));
	campaign.count = strtol(words[3], NULL, 10);
	campaign.variant = count > 4 ? words[4] : "";
	require(setvbuf(stdout, NULL, _IOLBF, 0) == 0);
	for (size_t i = 0; i < COUNT_OF(campaigns); i++) {
		if (strcmp(words[1], campaigns[i].name) != 0)
			continue;
		const enum error error = campaigns[i].run(&campaign);
		if (error != OK)
			warnx("%s, seed %s: %s", words[1], words[2], error_message(error));
		return error != OK;
	}
	errx(2, "there is no campaign named %s", words[1]);
}
