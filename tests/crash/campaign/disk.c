/* Reads a trace, and builds crash images from it. */
#include "tests/crash/campaign/disk.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include "tests/crash/shim/shim.h"

#define SECTOR 512
#define NEVER SIZE_MAX
#define NAMES_MAX 256
#define ROOT 0

/* An inode number can be used again, so a node is known by the index of the event that made it. */
struct change {
	struct event event;
	const uint8_t *payload;
	size_t node;
	size_t other;
	size_t certain_at; /* the first point at which it is on disk */
};

struct disk {
	struct buffer trace;
	struct change *changes;
	size_t count;
	size_t first_point;
};

/* How the uncertain changes of one file or directory fare. */
enum fate {
	FATE_KEPT,
	FATE_DROPPED,
	FATE_SOME,
	FATE_TORN,
	FATE_COUNT,
};

struct image {
	const struct disk *disk;
	size_t point;
	struct random *random;
	long hurt;
};

static void append_event(int trace, struct event event, struct bytes payload)
{
	event.payload_size = payload.size;
	const struct iovec parts[] = {{&event, sizeof event}, {(void *)payload.data, payload.size}};
	require(writev(trace, parts, 2) == (ssize_t)(sizeof event + payload.size));
}

static void trace_existing(int trace, uint64_t parent, const char *path)
{
	const char *name = basename(path);
	struct stat status;
	require(stat(path, &status) == 0);
	const enum event_kind kind = S_ISDIR(status.st_mode) ? EVENT_MKDIR : EVENT_CREATE;
	append_event(trace, (struct event){.kind = kind, .node = parent, .other = status.st_ino},
		     bytes_of(name, strlen(name) + 1));
	if (kind == EVENT_CREATE) {
		struct buffer all = {0};
		require(read_file(AT_FDCWD, path, &all) == OK);
		append_event(trace,
			     (struct event){
				     .kind = EVENT_RESIZE, .node = status.st_ino, .size = all.size},
			     BYTES(""));
		while (bytes_ends_with(buffer_bytes(&all), 0))
			all.size--;
		append_event(trace,
			     (struct event){
				     .kind = EVENT_WRITE, .node = status.st_ino, .size = all.size},
			     buffer_bytes(&all));
		buffer_free(&all);
		return;
	}
	DIR *directory = opendir(path);
	require(directory != NULL);
	for (const struct dirent *entry; (entry = readdir(directory)) != NULL;)
		if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
			trace_existing(trace, status.st_ino,
				       path_of("%s/%s", path, entry->d_name).text);
	require(closedir(directory) == 0);
}

/* What was there ends at the first promise, which has no payload. */
int trace_begin(const char *trace, const char *directory)
{
	const int fd = open(trace, O_WRONLY | O_CREAT | O_TRUNC | O_APPEND | O_CLOEXEC, 0600);
	require(fd >= 0);
	trace_existing(fd, 0, directory);
	append_event(fd, (struct event){.kind = EVENT_PROMISE}, BYTES(""));
	return fd;
}

static size_t find_node(const struct disk *disk, uint64_t inode)
{
	for (size_t i = disk->count; i-- > 0;) {
		const struct event *event = &disk->changes[i].event;
		if ((event->kind == EVENT_CREATE || event->kind == EVENT_MKDIR) &&
		    event->other == inode)
			return i;
	}
	return NEVER;
}

/* Marks what the flush that ends with the newest change has made certain. */
static void settle(struct disk *disk)
{
	const struct change *end = &disk->changes[disk->count - 1];
	const uint64_t opening =
		end->event.kind == EVENT_WRITE_END ? EVENT_WRITE : EVENT_FLUSH_BEGIN;
	size_t begin = disk->count - 1;
	while (disk->changes[begin].event.kind != opening ||
	       disk->changes[begin].event.other != end->event.other)
		require(begin-- > 0);
	for (size_t i = opening == EVENT_WRITE ? begin : 0; i <= begin; i++)
		if (disk->changes[i].node == end->node && disk->changes[i].certain_at == NEVER)
			disk->changes[i].certain_at = disk->count;
}

struct disk *disk_load(const char *trace)
{
	struct disk *disk = calloc(1, sizeof *disk);
	struct buffer changes = {0};
	require(disk != NULL && read_file(AT_FDCWD, trace, &disk->trace) == OK);
	for (struct bytes rest = buffer_bytes(&disk->trace); rest.size > 0;) {
		struct change change = {.payload = rest.data + sizeof change.event};
		memcpy(&change.event, rest.data, sizeof change.event);
		require(sizeof change.event + change.event.payload_size <= rest.size);
		rest = bytes_after(rest, sizeof change.event + change.event.payload_size);
		const uint64_t kind = change.event.kind;
		change.node = find_node(disk, change.event.node);
		change.other =
			kind <= EVENT_MKDIR ? disk->count : find_node(disk, change.event.other);
		change.certain_at = disk->first_point == 0 ? 0 : NEVER;
		buffer_append(&changes, bytes_of(&change, sizeof change));
		require(buffer_status(&changes) == OK);
		disk->changes = (struct change *)(void *)changes.data;
		disk->count++;
		if (kind == EVENT_FLUSH_END || kind == EVENT_WRITE_END)
			settle(disk);
		if (kind == EVENT_PROMISE && disk->first_point == 0)
			disk->first_point = disk->count;
	}
	return disk;
}

void disk_free(struct disk *disk)
{
	buffer_free(&disk->trace);
	free(disk->changes);
	free(disk);
}

size_t disk_random_point(const struct disk *disk, struct random *random)
{
	return disk->first_point + random_below(random, disk->count - disk->first_point + 1);
}

size_t disk_last_point(const struct disk *disk)
{
	return disk->count;
}

void disk_promises(const struct disk *disk, size_t point, struct promises *promises)
{
	for (size_t i = disk->first_point; i < point; i++)
		if (disk->changes[i].event.kind == EVENT_PROMISE)
			memcpy(promises, disk->changes[i].payload, sizeof *promises);
}

static enum fate choose_fate(struct image *image)
{
	return image->random == NULL ? FATE_KEPT
				     : (enum fate)random_below(image->random, FATE_COUNT);
}

static bool survives(struct image *image, const struct change *change, enum fate fate)
{
	if (change->certain_at <= image->point || fate == FATE_KEPT)
		return true;
	const bool kept = fate != FATE_DROPPED && random_below(image->random, 3) != 0;
	image->hurt += !kept;
	return kept;
}

static void replay_write(struct image *image, const struct change *change, enum fate fate, int fd)
{
	const struct event *event = &change->event;
	const bool torn = fate == FATE_TORN && change->certain_at > image->point;
	for (uint64_t done = 0, size; done < event->size; done += size) {
		const uint64_t to_boundary = SECTOR - (event->offset + done) % SECTOR;
		size = torn && to_boundary < event->size - done ? to_boundary : event->size - done;
		if (survives(image, change, fate))
			require(pwrite(fd, change->payload + done, size,
				       (off_t)(event->offset + done)) == (ssize_t)size);
	}
}

static void make_file(struct image *image, size_t node, const char *path)
{
	const enum fate fate = choose_fate(image);
	const int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	require(fd >= 0);
	for (size_t i = node; i < image->point; i++) {
		const struct change *change = &image->disk->changes[i];
		const struct event *event = &change->event;
		if (change->node != node)
			continue;
		if (event->kind == EVENT_WRITE)
			replay_write(image, change, fate, fd);
		else if (event->kind == EVENT_RESIZE && survives(image, change, fate))
			require(ftruncate(fd, (off_t)event->size) == 0);
		else if (event->kind == EVENT_FALLOCATE && survives(image, change, fate))
			require(fallocate(fd, (int)event->other, (off_t)event->offset,
					  (off_t)event->size) == 0);
	}
	require(close(fd) == 0);
}

struct names {
	struct {
		const char *name;
		size_t node; /* NEVER once it is removed */
	} entries[NAMES_MAX];
	size_t count;
};

static void set_name(struct names *names, const char *name, size_t node)
{
	size_t i = 0;
	while (i < names->count && strcmp(names->entries[i].name, name) != 0)
		i++;
	require(i < NAMES_MAX);
	names->entries[i].name = name;
	names->entries[i].node = node;
	names->count += i == names->count;
}

static void make_directory(struct image *image, size_t node, const char *path)
{
	const enum fate fate = choose_fate(image);
	struct names names = {0};
	require(mkdir(path, 0700) == 0);
	for (size_t i = node; i < image->point; i++) {
		const struct change *change = &image->disk->changes[i];
		const uint64_t kind = change->event.kind;
		const char *name = (const char *)change->payload;
		if (change->node != node || kind > EVENT_RENAME || !survives(image, change, fate))
			continue;
		set_name(&names, name,
			 kind == EVENT_REMOVE || kind == EVENT_RENAME ? NEVER : change->other);
		if (kind == EVENT_RENAME)
			set_name(&names, name + strlen(name) + 1, change->other);
	}
	for (size_t i = 0; i < names.count; i++) {
		const size_t child = names.entries[i].node;
		const struct path inside = path_of("%s/%s", path, names.entries[i].name);
		if (child != NEVER && image->disk->changes[child].event.kind == EVENT_MKDIR)
			make_directory(image, child, inside.text);
		else if (child != NEVER)
			make_file(image, child, inside.text);
	}
}

long disk_image(struct disk *disk, size_t point, struct random *random, const char *directory)
{
	struct image image = {.disk = disk, .point = point, .random = random};
	remove_tree(directory);
	make_directory(&image, ROOT, directory);
	return image.hurt;
}
