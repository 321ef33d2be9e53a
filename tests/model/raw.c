/* Raw puts, deletes and transactions, through `revfs kv`. */
#include <fcntl.h>
#include <inttypes.h>
#include <unistd.h>

#include "tests/model/outside.h"
#include "tests/model/plain.h"

#define REQUESTS_MAX 3

enum request_kind {
	REQUEST_PUT,
	REQUEST_DELETE,
	REQUEST_DELETE_BELOW,
};

struct request {
	enum request_kind kind;
	char path[PATH_SIZE];
	struct bytes value;
};

/* A key that is both a file and a directory cannot be imitated in a plain directory. */
static bool can_put(const struct image *tree, const char *path)
{
	for (size_t i = 1; i < tree->count; i++) {
		const struct entry *entry = &tree->entries[i];
		if (path_is_within(path, entry->path) &&
		    S_ISDIR(entry->status.stx_mode) == (strcmp(path, entry->path) == 0))
			return false;
	}
	return true;
}

static struct request choose_request(struct model *model, const struct image *tree)
{
	struct request request = {.value = choose_data(model)};
	choose_path(model, &model->live.plain, request.path);
	const struct entry *entry = image_find(tree, request.path);
	if (entry != NULL && S_ISDIR(entry->status.stx_mode))
		request.kind = REQUEST_DELETE_BELOW;
	else if (!can_put(tree, request.path) || one_in(&model->dice, 3))
		request.kind = REQUEST_DELETE;
	return request;
}

/* A put changes a regular file in place, but parts a name from its hard links. */
static void imitate_put(int root, const struct image *before, const struct request *put)
{
	const struct entry *old = image_find(before, put->path);
	const bool regular = old != NULL && S_ISREG(old->status.stx_mode);
	if (!regular || old->status.stx_nlink > 1)
		plain_remove(root, put->path);
	plain_make_parents(root, put->path, NULL);
	const int file = openat(root, put->path, O_WRONLY | O_CREAT | O_TRUNC, 0644);
	REQUIRE(file >= 0 &&
			write(file, put->value.data, put->value.size) == (ssize_t)put->value.size &&
			(!regular || fchmod(file, old->status.stx_mode & ALLPERMS) == 0) &&
			close(file) == 0,
		put->path);
}

static void imitate(struct model *model, const struct outside_change *change,
		    const struct request *requests, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		if (requests[i].kind == REQUEST_PUT)
			imitate_put(model->live.plain.root, &change->plain, &requests[i]);
		else
			plain_remove(model->live.plain.root, requests[i].path);
	}
}

/* Checks what the command did. Returns whether it succeeded. */
static bool conclude(struct model *model, struct outside_change *change, int status,
		     const struct request *requests, size_t count)
{
	if (status != 0 && !command_was_refused(model, &model->shell))
		fail("the command failed");
	if (status != 0 || count == 0) {
		outside_end_refused(model, change);
		return false;
	}
	for (size_t i = 0; i < count; i++)
		outside_expect_saved(model, change, requests[i].path);
	imitate(model, change, requests, count);
	/* If a txn puts one name of a file and deletes the others, either reading is fair. */
	if (count > 1)
		outside_follow_inodes(model, change);
	outside_end(model, change, "after the raw change");
	return true;
}

static int run_alone(struct model *model, const struct request *request, uint64_t lease)
{
	if (request->kind != REQUEST_PUT)
		return shell_run(&model->shell, "revfs -C mnt kv del %s%s%s", model->prefix,
				 request->path,
				 request->kind == REQUEST_DELETE ? "" : "/ --prefix");
	FILE *input = fopen("input", "w");
	REQUIRE(input != NULL && fwrite(request->value.data, request->value.size, 1, input) == 1 &&
			fclose(input) == 0,
		"input");
	journal_add("(input has %zu bytes)", request->value.size);
	return shell_run(&model->shell, "revfs -C mnt kv put %s%s --lease %" PRIx64 " <input",
			 model->prefix, request->path, lease);
}

static void print_request(FILE *input, const char *prefix, const struct request *request)
{
	const bool put = request->kind == REQUEST_PUT;
	const char *rest = request->kind == REQUEST_DELETE_BELOW ? "/ --prefix" : "";
	journal_add("(input: %s %s%s)", put ? "put" : "del", request->path, rest);
	(void)fprintf(input, "%s %s%s%s%s", put ? "put --" : "del", prefix, request->path, rest,
		      put ? " \"" : "");
	for (size_t i = 0; put && i < request->value.size; i++)
		(void)fprintf(input, "\\x%02x", request->value.data[i]);
	(void)fputs(put ? "\"\n" : "\n", input);
}

/* The requests are its success branch. Its compare is on a key that never exists. */
static int run_txn(struct model *model, const struct request *requests, size_t count, bool holds)
{
	FILE *input = fopen("input", "w");
	REQUIRE(input != NULL, "input");
	(void)fprintf(input, "version(\"%snone\") = \"%d\"\n\n", model->prefix, holds ? 0 : 1);
	for (size_t i = 0; i < count; i++)
		print_request(input, model->prefix, &requests[i]);
	(void)fputs("\n\n", input);
	REQUIRE(!ferror(input) && fclose(input) == 0, "input");
	return shell_run(&model->shell, "revfs -C mnt kv txn <input");
}

static bool overlaps(const struct request *requests, size_t count, const char *path)
{
	for (size_t i = 0; i < count; i++)
		if (path_is_within(path, requests[i].path) ||
		    path_is_within(requests[i].path, path))
			return true;
	return false;
}

void step_raw(struct model *model)
{
	struct outside_change change = outside_begin(model);
	struct request requests[REQUESTS_MAX] = {choose_request(model, &change.plain)};
	size_t count = 1;
	if (!one_in(&model->dice, 3)) {
		conclude(model, &change, run_alone(model, requests, 0), requests, count);
		return;
	}
	for (size_t i = 1; i < REQUESTS_MAX; i++) {
		requests[count] = choose_request(model, &change.plain);
		count += !overlaps(requests, count, requests[count].path);
	}
	const bool holds = !one_in(&model->dice, 5);
	const int status = run_txn(model, requests, count, holds);
	conclude(model, &change, status, requests, holds ? count : 0);
}

bool raw_put_leased(struct model *model, uint64_t lease, bool expiring, char path[PATH_SIZE])
{
	struct outside_change change = outside_begin(model);
	struct request put = choose_request(model, &change.plain);
	put.kind = REQUEST_PUT;
	format_whole(path, PATH_SIZE, "%s", put.path);
	if (!can_put(&change.plain, path)) {
		outside_free(&change);
		return false;
	}
	const int status = run_alone(model, &put, lease);
	if (!expiring)
		return conclude(model, &change, status, &put, 1);
	/* The lease can run out at any moment, even before the put, so nothing is compared. */
	if (status == 0)
		imitate(model, &change, &put, 1);
	else if (strstr(model->shell.output, "not found") == NULL)
		fail("the command failed");
	outside_free(&change);
	return status == 0;
}
