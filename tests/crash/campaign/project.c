/* Edits, deletes and makes again a few hundred files of text, and a few large ones of noise. */
#include "tests/crash/campaign/project.h"

#include <sys/wait.h>
#include <unistd.h>

#include "mvcc/lease.h"
#include "mvcc/tag.h"
#include "mvcc/view.h"
#include "store/store_internal.h"

#define PROJECT_FILES 400
#define LARGE_FILES 3
#define EARLY_REVISIONS 2400
#define LATE_REVISIONS 200
#define PENDING_REVISIONS 30
#define FILES_A_REVISION_MAX 3
#define SEGMENT_SIZE (1 << 20)
#define PADDING_SIZE 5000

struct project {
	struct mvcc *mvcc;
	struct random random;
	struct buffer files[PROJECT_FILES]; /* empty if it does not exist */
};

static void edit(struct project *project, size_t index)
{
	struct random *random = &project->random;
	struct buffer *file = &project->files[index];
	const bool large = index < LARGE_FILES;
	const size_t size = large ? 150000 : index % 10 == 0 ? 5000 : 60 + index % 7 * 120;
	while (file->size < size) {
		const uint64_t word = scramble(random_below(random, large ? UINT32_MAX : 500));
		if (large)
			buffer_append(file, bytes_of(&word, sizeof word));
		else
			buffer_printf(file, "%x\n", (unsigned)word);
	}
	require(!file->failed);
	file->data[random_below(random, file->size)] = (uint8_t)('A' + random_below(random, 26));
}

static enum error make_revision(struct project *project)
{
	struct random *random = &project->random;
	struct operation operations[FILES_A_REVISION_MAX];
	struct path keys[FILES_A_REVISION_MAX];
	const size_t count = 1 + random_below(random, FILES_A_REVISION_MAX);
	const size_t first = random_below(random, PROJECT_FILES);
	for (size_t i = 0; i < count; i++) {
		const size_t index = (first + i) % PROJECT_FILES;
		struct buffer *file = &project->files[index];
		const bool deletes = file->size > 0 && random_below(random, 12) == 0;
		if (deletes)
			buffer_clear(file);
		else
			edit(project, index);
		keys[i] = path_of("/dir%zu/file%zu", index / 20, index);
		operations[i] =
			(struct operation){.kind = deletes ? OPERATION_DELETE : OPERATION_PUT,
					   .range.key = bytes_of_string(keys[i].text),
					   .value = value_of_bytes(buffer_bytes(file))};
	}
	struct outcome outcome;
	return mvcc_apply(project->mvcc,
			  &(struct change){.operations = operations, .operation_count = count},
			  &outcome);
}

static enum error make_revisions(struct project *project, int count)
{
	for (int i = 0; i < count; i++) {
		TRY(make_revision(project));
		store_throttle(mvcc_store(project->mvcc));
	}
	return OK;
}

static enum error write_note(struct mvcc *mvcc, struct bytes name, struct bytes value)
{
	TRY(unversioned_write(mvcc, &(struct unversioned){UNVERSIONED_INLINE, name, value, false}));
	return mvcc_sync(mvcc);
}

/* The padding fills blocks of the log with frames that make no revision. */
static enum error leave_frames(struct project *project, bool padded)
{
	static const uint8_t padding[PADDING_SIZE];
	const struct bytes value = bytes_of(padding, sizeof padding);
	struct store *store = mvcc_store(project->mvcc);
	TRY(write_note(project->mvcc, BYTES("padding"), value));
	TRY(store_sync(store));
	tables_stop(&store->tables);
	for (int i = 0; i < PENDING_REVISIONS; i++) {
		TRY(make_revision(project));
		TRY(mvcc_sync(project->mvcc));
	}
	for (int i = 0; padded && i < 2; i++)
		TRY(write_note(project->mvcc, BYTES("padding"), value));
	return OK;
}

static enum error write_project(struct project *project, const char *path, unsigned traits)
{
	const int early = (traits & PROJECT_SHORT) != 0 ? EARLY_REVISIONS / 4 : EARLY_REVISIONS;
	struct lease_info lease;
	TRY(mvcc_open(
		&(struct mvcc_config){
			.store = {.path = path, .create = true, .segment_size = SEGMENT_SIZE}},
		&project->mvcc));
	struct mvcc *mvcc = project->mvcc;
	store_stop_packer(mvcc_store(mvcc));
	TRY(make_revisions(project, early));
	TRY(tag_create(mvcc, BYTES("early"), early / 8));
	TRY(lease_grant(mvcc, 7, 86400, &lease));
	TRY(write_note(mvcc, BYTES("note"), BYTES("text")));
	if ((traits & PROJECT_COMPACTED) != 0)
		TRY(mvcc_compact(mvcc, early / 4));
	TRY(mvcc_close(mvcc));
	TRY(mvcc_open(&(struct mvcc_config){.store.path = path}, &project->mvcc));
	if ((traits & PROJECT_PACKED) != 0)
		TRY(store_defrag(mvcc_store(project->mvcc), NULL));
	store_stop_packer(mvcc_store(project->mvcc));
	TRY(make_revisions(project, LATE_REVISIONS));
	return (traits & PROJECT_CRASHED) != 0
		       ? leave_frames(project, (traits & PROJECT_UNPADDED) == 0)
		       : mvcc_close(project->mvcc);
}

void project_make(const char *path, struct random *random, unsigned traits)
{
	struct project project = {.random.state = random_below(random, UINT32_MAX)};
	int status;
	remove_tree(path);
	const pid_t pid = fork();
	if (pid == 0) {
		const enum error error = write_project(&project, path, traits);
		if (error != OK)
			warnx("cannot make the project: %s", error_message(error));
		_exit(error != OK);
	}
	require(pid > 0 && waitpid(pid, &status, 0) == pid && status == 0);
}
