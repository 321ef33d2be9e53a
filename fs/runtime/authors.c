/* The process groups that are making changes, the runs, and what is known of their threads. */
#include "fs/runtime/authors.h"

#include <stdlib.h>
#include <unistd.h>

#include "fs/runtime/fs_lock.h"
#include "fs/runtime/process.h"
#include "store/base/clock.h"

#define THREAD_SLOTS 64
#define THREAD_TRUST_MS 1000 /* after which its number may be another thread's */
#define ANCESTORS_MAX 64
#define UNSEEN (UINT64_C(1) << 32) /* with a uid, the key of callers that cannot be seen */

struct group {
	struct hash_entry by_key;
	TAILQ_ENTRY(group) by_activity;
	uint64_t serial;
	struct action *action;
	int64_t started_ms;
	int64_t active_ms;
	struct process named; /* the process whose name the action has */
	struct process_name name;
};

struct run {
	LIST_ENTRY(run) list;
	struct authors *authors;
	pid_t process;
	struct action *action;
};

/* What has been read of a thread lately. */
struct thread {
	pid_t id;
	int64_t read_ms;
	struct process process; /* its `id` is 0 if it could not be read */
	struct run *run;
	uint64_t group_serial; /* of the group whose name has taken it into account */
	bool wrote_bytes;
};

struct authors {
	bool can_read_processes;
	uint64_t next_serial;
	struct hash_table groups;
	TAILQ_HEAD(, group) by_activity; /* the longest idle first */
	LIST_HEAD(, run) runs;
	struct thread threads[THREAD_SLOTS];
};

/* A process and its ancestors, nearest first. */
struct lineage {
	struct process processes[ANCESTORS_MAX];
	size_t count;
};

static _Thread_local struct {
	struct action *action; /* held */
	uint64_t group_key;
} request;

enum error authors_create(struct fs *fs)
{
	struct authors *authors = calloc(1, sizeof *authors);
	if (authors == NULL)
		return ERR_NO_MEMORY;
	fs->authors = authors;
	authors->can_read_processes = process_table_is_ours();
	TAILQ_INIT(&authors->by_activity);
	return hash_table_init(&authors->groups);
}

static void group_end(struct authors *authors, struct group *group)
{
	hash_table_remove(&authors->groups, &group->by_key);
	TAILQ_REMOVE(&authors->by_activity, group, by_activity);
	action_release(group->action);
	free(group);
}

static void end_idle_groups(struct authors *authors, int64_t active_before_ms)
{
	for (struct group *group = TAILQ_FIRST(&authors->by_activity), *next;
	     group != NULL && group->active_ms < active_before_ms; group = next) {
		next = TAILQ_NEXT(group, by_activity);
		group_end(authors, group);
	}
}

void authors_free(struct fs *fs)
{
	if (fs->authors == NULL)
		return;
	end_idle_groups(fs->authors, INT64_MAX);
	hash_table_free(&fs->authors->groups);
	free(fs->authors);
	fs->authors = NULL;
}

/* Blocks. With `in_group` it stops at the first ancestor outside the process's group. */
static void read_lineage(struct fs *fs, struct process process, bool in_group,
			 struct lineage *lineage)
{
	const pid_t group = process.group;
	lineage->count = 0;
	fs_block_begin(fs);
	do
		lineage->processes[lineage->count++] = process;
	while (lineage->count < ANCESTORS_MAX && process.parent > 0 &&
	       process_read(process.parent, &process) && (!in_group || process.group == group));
	fs_block_end(fs);
}

static struct run *run_of_process(const struct authors *authors, pid_t process)
{
	struct run *run;
	LIST_FOREACH(run, &authors->runs, list)
		if (run->process == process)
			break;
	return run;
}

/* May block. */
static struct run *find_outermost_run(struct fs *fs, struct process process)
{
	struct lineage lineage;
	if (LIST_EMPTY(&fs->authors->runs) || process.id == 0)
		return NULL;
	read_lineage(fs, process, false, &lineage);
	struct run *run = NULL;
	while (run == NULL && lineage.count > 0)
		run = run_of_process(fs->authors, lineage.processes[--lineage.count].id);
	return run;
}

/* May block. The result is valid until the next time that this thread blocks. */
static struct thread *find_thread(struct fs *fs, pid_t id, int64_t now_ms)
{
	struct authors *authors = fs->authors;
	struct thread *slot = &authors->threads[(size_t)id % THREAD_SLOTS];
	if (slot->id == id && now_ms - slot->read_ms < THREAD_TRUST_MS)
		return slot;
	struct thread thread = {.id = id, .read_ms = now_ms};
	if (id > 0 && authors->can_read_processes)
		(void)process_read(id, &thread.process);
	thread.run = find_outermost_run(fs, thread.process);
	*slot = thread;
	return slot;
}

static uint64_t group_key_of(const struct caller *caller)
{
	const pid_t group = caller->thread > 0 ? getpgid(caller->thread) : -1;
	return group >= 0 ? (uint64_t)group : UNSEEN | caller->uid;
}

static struct group *find_group(const struct authors *authors, uint64_t key)
{
	struct hash_entry *entry = hash_table_first(&authors->groups, key);
	return entry != NULL ? CONTAINER_OF(entry, struct group, by_key) : NULL;
}

static void label_users(const struct authors *authors, const struct caller *caller,
			struct action_label *label)
{
	label->uid = caller->uid;
	label->login_uid = caller->thread > 0 && authors->can_read_processes
				   ? process_login_uid(caller->thread)
				   : AUTHOR_UNKNOWN;
}

static struct group *group_begin(struct authors *authors, const struct caller *caller, uint64_t key,
				 int64_t now_ms)
{
	struct action_label label = {.kind = ACTION_PROGRAM};
	label_users(authors, caller, &label);
	struct group *group = calloc(1, sizeof *group);
	if (group == NULL || action_new(&label, &group->action) != OK) {
		free(group);
		return NULL;
	}
	group->serial = ++authors->next_serial;
	group->started_ms = now_ms;
	hash_table_add(&authors->groups, &group->by_key, key);
	TAILQ_INSERT_TAIL(&authors->by_activity, group, by_activity);
	return group;
}

static void group_touch(struct authors *authors, struct group *group, int64_t now_ms)
{
	group->active_ms = now_ms;
	TAILQ_REMOVE(&authors->by_activity, group, by_activity);
	TAILQ_INSERT_TAIL(&authors->by_activity, group, by_activity);
}

static void group_set_name(struct group *group, struct process process, struct process_name name)
{
	if (name.size == 0)
		return;
	group->named = process;
	group->name = name;
	action_set_program(group->action, process_name_bytes(&name));
}

/* Blocks, so the group may end meanwhile. */
static void name_for_ancestor(struct fs *fs, const struct group *group, struct process joined)
{
	const uint64_t key = group->by_key.hash;
	const uint64_t serial = group->serial;
	struct lineage named;
	struct lineage other;
	read_lineage(fs, group->named, true, &named);
	read_lineage(fs, joined, true, &other);
	struct group *same = find_group(fs->authors, key);
	for (size_t i = 0; same != NULL && same->serial == serial && i < named.count; i++)
		for (size_t j = 0; j < other.count; j++)
			if (named.processes[i].id == other.processes[j].id) {
				if (i > 0)
					group_set_name(same, named.processes[i],
						       process_name_of(named.processes[i].id));
				return;
			}
}

/*
 * May block. For `sort >f` the shell opens the file, and only the first write comes from sort. So
 * the name is read again then.
 */
static void update_name(struct fs *fs, struct group *group, struct thread *thread,
			bool writes_bytes)
{
	const bool is_new = thread->group_serial != group->serial;
	const bool first_bytes = writes_bytes && (is_new || !thread->wrote_bytes);
	const struct process process = thread->process;
	thread->group_serial = group->serial;
	thread->wrote_bytes = writes_bytes || (!is_new && thread->wrote_bytes);
	if (process.id == 0 || (!is_new && !first_bytes))
		return;
	if (group->name.size == 0 || action_first(group->action) == 0) {
		group_set_name(group, process, process_name_of(process.id));
	} else if (is_new && process.id != group->named.id && process.parent != group->named.id) {
		const struct process_name name = process_name_of(process.id);
		if (!bytes_equal(process_name_bytes(&name), process_name_bytes(&group->name)))
			name_for_ancestor(fs, group, process);
	}
}

static void use_action(struct caller *caller, struct action *action, uint64_t group_key)
{
	caller->action = action_hold(action);
	action_release(request.action);
	request.action = action;
	request.group_key = group_key;
}

void authors_identify(struct fs *fs, struct caller *caller, bool writes_bytes)
{
	struct authors *authors = fs->authors;
	const int64_t now_ms = clock_steady_ms();
	struct thread *thread = find_thread(fs, caller->thread, now_ms);
	if (thread->run != NULL) {
		use_action(caller, thread->run->action, 0);
		return;
	}
	const uint64_t key = group_key_of(caller);
	end_idle_groups(authors, now_ms - ACTION_PAUSE_MS + 1);
	struct group *group = find_group(authors, key);
	if (group != NULL && now_ms - group->started_ms >= ACTION_LENGTH_MS) {
		group_end(authors, group);
		group = NULL;
	}
	if (group == NULL)
		group = group_begin(authors, caller, key, now_ms);
	use_action(caller, group != NULL ? group->action : NULL, key);
	if (group == NULL)
		return;
	group_touch(authors, group, now_ms);
	update_name(fs, group, thread, writes_bytes);
}

static void end_group_of(struct authors *authors, const struct caller *caller)
{
	struct group *group = find_group(authors, group_key_of(caller));
	if (group != NULL)
		group_end(authors, group);
}

enum error authors_identify_command(struct fs *fs, struct caller *caller, struct action_label label)
{
	const struct run *run = find_thread(fs, caller->thread, clock_steady_ms())->run;
	if (run != NULL && label.kind != ACTION_UNDO) {
		use_action(caller, run->action, 0);
		return OK;
	}
	struct action *action;
	label_users(fs->authors, caller, &label);
	TRY(action_new(&label, &action));
	use_action(caller, action, 0);
	action_release(action);
	end_group_of(fs->authors, caller);
	return OK;
}

void authors_resume(struct fs *fs, struct action *action)
{
	struct authors *authors = fs->authors;
	const struct run *run;
	const struct group *group;
	end_idle_groups(authors, clock_steady_ms() - ACTION_PAUSE_MS + 1);
	LIST_FOREACH(run, &authors->runs, list)
		if (run->action == action)
			return;
	TAILQ_FOREACH(group, &authors->by_activity, by_activity)
		if (group->action == action)
			return;
	if (action != NULL)
		action_restart(action);
}

void authors_end_request(struct fs *fs)
{
	if (request.action == NULL)
		return;
	/* The time that a request takes is no pause of its caller's. */
	struct group *group = find_group(fs->authors, request.group_key);
	if (group != NULL && group->action == request.action)
		group_touch(fs->authors, group, clock_steady_ms());
	action_release(request.action);
	request.action = NULL;
}

static bool restart_if_within(struct action *action, int64_t first, int64_t last)
{
	const int64_t start = action_first(action);
	if (start < first || start > last)
		return false;
	action_restart(action);
	return true;
}

void authors_end_actions(struct fs *fs, int64_t first, int64_t last)
{
	struct authors *authors = fs->authors;
	struct run *run;
	LIST_FOREACH(run, &authors->runs, list)
		(void)restart_if_within(run->action, first, last);
	for (struct group *group = TAILQ_FIRST(&authors->by_activity), *next; group != NULL;
	     group = next) {
		next = TAILQ_NEXT(group, by_activity);
		if (restart_if_within(group->action, first, last))
			group_end(authors, group);
	}
}

/* What was read of the threads names the runs that there were. */
static void forget_threads(struct authors *authors)
{
	memset(authors->threads, 0, sizeof authors->threads);
}

enum error run_begin(struct fs *fs, const struct caller *caller, struct action_label label,
		     struct run **begun)
{
	struct authors *authors = fs->authors;
	const pid_t process = find_thread(fs, caller->thread, clock_steady_ms())->process.id;
	if (process == 0)
		return fail(ERR_UNSUPPORTED,
			    "the mount cannot see this process, which is in another PID namespace "
			    "or hidden in /proc");
	struct run *run = calloc(1, sizeof *run);
	label_users(authors, caller, &label);
	if (run == NULL || action_new(&label, &run->action) != OK) {
		free(run);
		return ERR_NO_MEMORY;
	}
	run->authors = authors;
	run->process = process;
	LIST_INSERT_HEAD(&authors->runs, run, list);
	forget_threads(authors);
	end_group_of(authors, caller);
	*begun = run;
	return OK;
}

void run_end(struct run *run)
{
	LIST_REMOVE(run, list);
	forget_threads(run->authors);
	action_release(run->action);
	free(run);
}
