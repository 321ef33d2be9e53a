/* The command's end of the channel to a mount, and the paths that it names there. */
#include "fs/cli/common/client.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/cli/common/mount_find.h"
#include "fs/cli/common/output.h"
#include "fs/commands/channel.h"
#include "fs/text/escape.h"

/* As path_resolve, but a symlink in the last component is not followed. */
static enum error resolve_directories(const char *path, char resolved[PATH_MAX])
{
	const char *slash = strrchr(path, '/');
	const char *name = slash != NULL ? slash + 1 : path;
	if (name[0] == '\0' || strcmp(name, ".") == 0 || strcmp(name, "..") == 0)
		return path_resolve(path, resolved);
	char directory[PATH_MAX];
	if (snprintf(directory, sizeof directory, "%.*s.", (int)(name - path), path) >= PATH_MAX)
		return fail(ERR_NAME_TOO_LONG, "the path %.60s... is too long", path);
	TRY(path_resolve(directory, resolved));
	const size_t size = strcmp(resolved, "/") == 0 ? 0 : strlen(resolved);
	if ((size_t)snprintf(resolved + size, PATH_MAX - size, "/%s", name) >= PATH_MAX - size)
		return fail(ERR_NAME_TOO_LONG, "the path %.60s... is too long", path);
	return OK;
}

/*
 * Resolves `path`. If the working directory has been removed, getcwd fails, so a relative path is
 * resolved against $PWD, where the shell still has the old name.
 */
static enum error locate(const char *path, bool follow, char resolved[PATH_MAX])
{
	char whole[PATH_MAX];
	const char *remembered = getenv("PWD");
	if (path[0] != '/' && path[0] != '\0' && getcwd(whole, sizeof whole) == NULL &&
	    errno == ENOENT && remembered != NULL && remembered[0] == '/' &&
	    access(remembered, F_OK) != 0 &&
	    snprintf(whole, sizeof whole, "%s/%s", remembered, path) < PATH_MAX)
		path = whole;
	return follow ? path_resolve(path, resolved) : resolve_directories(path, resolved);
}

static enum error find_mount(const char *path, struct mount_entry *mount)
{
	char resolved[PATH_MAX];
	enum error error = ERR_NOT_FOUND;
	for (int follow = 0; follow <= 1 && error == ERR_NOT_FOUND; follow++) {
		TRY(locate(path != NULL ? path : ".", follow, resolved));
		error = mount_find(MOUNT_AROUND, resolved, mount);
	}
	if (error == ERR_NOT_FOUND)
		return fail(error,
			    "%s is not inside a revfs mount; go into one, or name it with -C DIR",
			    path != NULL ? path : resolved);
	return error;
}

static enum error fail_to_reach(const struct client *client)
{
	if (errno == ENOTCONN || errno == ECONNABORTED)
		return fail(ERR_IO, "the daemon of %s has ended; mount it again with `revfs mount`",
			    client->mountpoint);
	if (errno == ENOTTY)
		return fail(ERR_UNSUPPORTED, "%s is served by another version of revfs; remount it",
			    client->mountpoint);
	return fail_errno("cannot reach the mount at %s", client->mountpoint);
}

/* The fourth field of mountinfo is the directory of the file system that the mount shows. */
static enum error find_bound_directory(struct client *client)
{
	struct statx status;
	if (statx(client->descriptor, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_MNT_ID,
		  &status) != 0)
		return fail_to_reach(client);
	FILE *table = fopen("/proc/self/mountinfo", "re");
	if (table == NULL)
		return fail_errno("cannot read /proc/self/mountinfo");
	struct buffer bound = {0};
	char *line = NULL;
	size_t capacity = 0;
	while (bound.size == 0 && getline(&line, &capacity, table) > 0) {
		char *field;
		if (strtoull(line, &field, 10) != status.stx_mnt_id || strchr(field, '/') == NULL)
			continue;
		field = strchr(field, '/');
		unescape_c(bytes_of(field, strcspn(field, " ")), &bound);
	}
	free(line);
	(void)fclose(table);
	const char *text = buffer_string(&bound);
	client->bound = text != NULL ? strdup(text[0] != '\0' ? text : "/") : NULL;
	buffer_free(&bound);
	return client->bound != NULL ? OK : ERR_NO_MEMORY;
}

enum error client_open(struct client *client, const char *path)
{
	*client = (struct client){.descriptor = -1};
	struct mount_entry mount;
	TRY(find_mount(path, &mount));
	client->mountpoint = strdup(mount.mountpoint);
	if (client->mountpoint == NULL)
		return ERR_NO_MEMORY;
	client->descriptor = open(mount.mountpoint, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	return client->descriptor >= 0 ? find_bound_directory(client) : fail_to_reach(client);
}

void client_close(struct client *client)
{
	if (client->mountpoint != NULL && client->descriptor >= 0)
		(void)close(client->descriptor);
	free(client->mountpoint);
	free(client->bound);
	*client = (struct client){.descriptor = -1};
}

static struct bytes take_component(struct bytes *path)
{
	while (path->size > 0 && path->data[0] == '/')
		*path = bytes_after(*path, 1);
	const struct bytes name = bytes_of(path->data, bytes_find(*path, '/'));
	*path = bytes_after(*path, name.size);
	return name;
}

static struct bytes without_view(struct bytes path)
{
	static const struct {
		const char *name;
		bool has_member; /* such as the N of @rev/N */
	} views[] = {{"@rev", true}, {"@txn", true},	  {"@at", true},
		     {"@tag", true}, {"@history", false}, {"@meta", false}};
	struct bytes rest = path;
	const struct bytes first = take_component(&rest);
	for (size_t i = 0; i < COUNT_OF(views); i++) {
		if (!bytes_equal(first, bytes_of_string(views[i].name)))
			continue;
		return !views[i].has_member || take_component(&rest).size > 0 ? rest : path;
	}
	return path;
}

/*
 * Appends the path from the mount's root. It keeps a leading view such as @rev/N, and may have
 * repeated slashes.
 */
static enum error append_full_path(const struct client *client, const char *path,
				   struct buffer *whole)
{
	char resolved[PATH_MAX];
	TRY(locate(path, false, resolved));
	if (!path_is_within(resolved, client->mountpoint))
		TRY(locate(path, true, resolved));
	if (!path_is_within(resolved, client->mountpoint))
		return fail(ERR_INVALID, "%s lies outside the mount at %s", path,
			    client->mountpoint);
	buffer_printf(whole, "%s/%s", client->bound, resolved + strlen(client->mountpoint));
	return buffer_status(whole);
}

enum error client_path_in_transaction(const struct client *client, const char *path, bool *inside)
{
	struct buffer whole = {0};
	const enum error error = append_full_path(client, path, &whole);
	struct bytes rest = buffer_bytes(&whole);
	*inside = error == OK && bytes_equal(take_component(&rest), BYTES("@txn"));
	buffer_free(&whole);
	return error;
}

enum error client_path_in_view(const struct client *client, const char *path, bool *inside)
{
	struct buffer whole = {0};
	const enum error error = append_full_path(client, path, &whole);
	*inside = error == OK && without_view(buffer_bytes(&whole)).size < whole.size;
	buffer_free(&whole);
	return error;
}

enum error client_path(const struct client *client, const char *path, struct buffer *from_root)
{
	struct buffer whole = {0};
	const enum error error = append_full_path(client, path, &whole);
	buffer_clear(from_root);
	struct bytes rest = without_view(buffer_bytes(&whole));
	for (struct bytes name = take_component(&rest); name.size > 0;
	     name = take_component(&rest)) {
		if (from_root->size > 0)
			buffer_append_byte(from_root, '/');
		buffer_append(from_root, name);
	}
	buffer_free(&whole);
	return error != OK ? error : buffer_status(from_root);
}

enum error client_path_at(const struct client *client, const char *path, struct buffer *from_root,
			  struct buffer *revision)
{
	struct buffer whole = {0};
	TRY(client_path(client, path, from_root));
	enum error error = append_full_path(client, path, &whole);
	struct bytes rest = buffer_bytes(&whole);
	const struct bytes view = take_component(&rest);
	const uint8_t *slash =
		from_root->size > 0 ? memrchr(from_root->data, '/', from_root->size) : NULL;
	buffer_clear(revision);
	if (bytes_equal(view, BYTES("@rev"))) {
		buffer_append(revision, take_component(&rest));
	} else if (bytes_equal(view, BYTES("@history")) && slash != NULL) {
		const size_t size = (size_t)(slash - from_root->data);
		buffer_append(revision, bytes_after(buffer_bytes(from_root), size + 1));
		from_root->size = size;
	} else if (bytes_equal(view, BYTES("@txn")) || bytes_equal(view, BYTES("@meta"))) {
		error = fail(ERR_INVALID, "%s lies under %s, which has no history", path,
			     SHOWN(view));
	}
	buffer_free(&whole);
	return error != OK ? error : buffer_status(revision);
}

static enum error exchange(struct client *client, unsigned long command, struct frame *frame)
{
	if (ioctl(client->descriptor, command, frame) != 0)
		return fail_to_reach(client);
	if (frame->head.size > FRAME_DATA_MAX || frame->head.error >= ERR_COUNT)
		return fail(ERR_IO, "the answer from %s makes no sense", client->mountpoint);
	const enum error error = (enum error)frame->head.error;
	if (error != OK && frame->head.size > 0)
		return fail(error, "%.*s", (int)frame->head.size, (const char *)frame->data);
	return error;
}

/*
 * Adds `bytes` to the frame. A full frame is sent only once there is more to add, so that the
 * caller can mark the last one.
 */
static enum error send_bytes(struct client *client, struct frame *frame, struct bytes bytes)
{
	while (bytes.size > 0) {
		if (frame->head.size == FRAME_DATA_MAX) {
			TRY(exchange(client, CHANNEL_SEND, frame));
			frame->head = (struct frame_head){0};
		}
		const size_t available = FRAME_DATA_MAX - frame->head.size;
		const size_t size = bytes.size < available ? bytes.size : available;
		memcpy(frame->data + frame->head.size, bytes.data, size);
		frame->head.size += size;
		bytes = bytes_after(bytes, size);
	}
	return OK;
}

static enum error send_part(struct client *client, struct frame *frame, struct bytes part)
{
	uint8_t size[8];
	be64_store(size, part.size);
	TRY(send_bytes(client, frame, bytes_of(size, sizeof size)));
	return send_bytes(client, frame, part);
}

enum error client_start(struct client *client, const struct request *request)
{
	struct frame frame = {.head.flags = FRAME_FIRST};
	TRY(send_part(client, &frame, bytes_of_string(request->verb)));
	for (size_t i = 0; i < request->argument_count; i++)
		TRY(send_part(client, &frame, request->arguments[i]));
	TRY(send_part(client, &frame, request->payload));
	frame.head.flags |= FRAME_LAST;
	TRY(exchange(client, CHANNEL_SEND, &frame));
	while ((frame.head.flags & FRAME_RUNNING) != 0) {
		if (frame.head.total > 0)
			progress_report(client->progress, frame.head.done, frame.head.total);
		TRY(exchange(client, CHANNEL_AWAIT, &frame));
	}
	cli_say_notices(bytes_of(frame.data, frame.head.size));
	return OK;
}

enum error client_read(struct client *client, struct buffer *out, bool *ended)
{
	struct frame frame;
	frame.head = (struct frame_head){0};
	*ended = false;
	TRY(exchange(client, CHANNEL_READ, &frame));
	*ended = frame.head.size == 0;
	buffer_append(out, bytes_of(frame.data, frame.head.size));
	return buffer_status(out);
}

enum error client_call(struct client *client, const struct request *request, struct buffer *reply)
{
	TRY(client_start(client, request));
	for (bool ended = false; !ended;) {
		const enum error error = client_read(client, reply, &ended);
		if (error != OK && error != ERR_INTERRUPTED)
			return error;
	}
	return OK;
}
