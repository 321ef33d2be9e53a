/* The patterns in memory and in the store, and matching keys against them. */
#include "mvcc/exclusion.h"

#include "mvcc/ignore_pattern.h"
#include "mvcc/keyspace.h"
#include "mvcc/unversioned_row.h"
#include "store/base/varint.h"

/* Of the mount's own keys, such as locks, which need watches. */
#define RESERVED_START BYTES("@%")

struct rule {
	struct bytes base;
	struct bytes line;
	struct ignore_pattern pattern;
};

void exclusions_free(struct exclusions *exclusions)
{
	buffer_free(&exclusions->stored);
	buffer_free(&exclusions->rules);
}

static const struct rule *rules_of(const struct buffer *rules, size_t *count)
{
	*count = rules->size / sizeof(struct rule);
	return (const void *)rules->data;
}

static void put_rule(struct buffer *stored, struct bytes base, struct bytes line)
{
	varint_append_bytes(stored, base);
	varint_append_bytes(stored, line);
}

/* A pattern that cannot be parsed excludes nothing. */
static enum error parse(struct exclusions *exclusions)
{
	TRY(buffer_status(&exclusions->stored));
	struct bytes rest = buffer_bytes(&exclusions->stored);
	for (struct rule rule;
	     varint_take_bytes(&rest, &rule.base) && varint_take_bytes(&rest, &rule.line);)
		if (ignore_pattern_parse(rule.line, &rule.pattern) == OK)
			buffer_append(&exclusions->rules, bytes_of(&rule, sizeof rule));
	exclusions->exist = exclusions->rules.size > 0;
	return buffer_status(&exclusions->rules);
}

enum error exclusions_load_row(struct mvcc *mvcc, struct bytes name, struct bytes value)
{
	struct exclusions *exclusions = &mvcc->exclusions;
	if (bytes_equal(name, EXCLUSION_PURGE_NAME))
		exclusions->last_purge = value.size == sizeof(uint64_t)
						 ? (int64_t)be64_load(value.data)
						 : mvcc->head.revision;
	if (!bytes_equal(name, EXCLUSION_PATTERNS_NAME))
		return OK;
	buffer_append(&exclusions->stored, value);
	return parse(exclusions);
}

/* `start` is a key up to the end of one of its names. */
static bool is_excluded(const struct buffer *list, struct bytes start, bool is_directory)
{
	size_t count;
	const struct rule *rules = rules_of(list, &count);
	while (count-- > 0) {
		const struct rule *rule = &rules[count];
		if (!bytes_has_prefix(start, rule->base))
			continue;
		const struct bytes path = bytes_after(start, rule->base.size);
		if (ignore_pattern_matches(&rule->pattern, path, is_directory))
			return !rule->pattern.negated;
	}
	return false;
}

size_t exclusions_match(const struct mvcc *mvcc, struct bytes key)
{
	const struct buffer *rules = &mvcc->exclusions.rules;
	for (size_t start = 0; rules->size > 0 && start < key.size;) {
		const struct bytes rest = bytes_after(key, start);
		const size_t end = start + bytes_find(rest, KEY_SEPARATOR);
		const bool is_directory = end < key.size;
		if (is_directory && bytes_has_prefix(rest, RESERVED_START))
			break;
		if (is_excluded(rules, bytes_of(key.data, end), is_directory))
			return end + is_directory;
		start = end + 1;
	}
	return 0;
}

bool mvcc_has_exclusions(const struct mvcc *mvcc)
{
	return mvcc->exclusions.exist;
}

bool mvcc_is_excluded(struct mvcc *mvcc, struct bytes key)
{
	if (!mvcc_has_exclusions(mvcc))
		return false;
	keyspace_lock(mvcc);
	const bool excluded = exclusions_match(mvcc, key) > 0;
	keyspace_unlock(mvcc);
	return excluded;
}

struct excluded_search {
	const struct mvcc *mvcc;
	bool found;
};

static size_t stop_at_excluded(void *context, const struct key_state *state)
{
	struct excluded_search *search = context;
	search->found = exclusions_match(search->mvcc, state->key) > 0;
	return search->found ? WALK_STOP : WALK_NEXT;
}

enum error exclusion_covers_any(struct mvcc *mvcc, struct view *view, struct bytes key, bool *found)
{
	*found = mvcc_is_excluded(mvcc, key);
	if (*found || !mvcc_has_exclusions(mvcc) || !bytes_ends_with(key, KEY_SEPARATOR))
		return OK;
	struct excluded_search search = {mvcc, false};
	struct buffer end = {0};
	struct key_range below;
	enum error error = key_range_of_prefix(key, &end, &below);
	if (error == OK)
		error = view_walk(view, below, WALK_LIVE_KEYS, stop_at_excluded, &search);
	buffer_free(&end);
	*found = search.found;
	return error;
}

/* If the batch is given up, the revision in memory is merely too late. */
void exclusions_note_purge(struct mvcc *mvcc)
{
	uint8_t value[sizeof(uint64_t)];
	mvcc->exclusions.last_purge = mvcc->head.revision;
	be64_store(value, (uint64_t)mvcc->head.revision);
	unversioned_put_all(&mvcc->batch,
			    &(struct unversioned){UNVERSIONED_EXCLUSIONS, EXCLUSION_PURGE_NAME,
						  bytes_of(value, sizeof value), false},
			    1);
}

int64_t mvcc_last_purge(struct mvcc *mvcc)
{
	keyspace_lock(mvcc);
	const int64_t revision = mvcc->exclusions.last_purge;
	keyspace_unlock(mvcc);
	return revision;
}

struct edit {
	struct bytes base;
	const struct bytes *patterns;
	size_t count;
	bool adds;
	size_t *refused;
};

static bool is_among(struct bytes line, const struct bytes *patterns, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (bytes_equal(line, patterns[i]))
			return true;
	return false;
}

static enum error check_pattern(const struct exclusions *old, const struct edit *edit,
				struct bytes line)
{
	struct ignore_pattern pattern;
	if (edit->adds)
		return ignore_pattern_parse(line, &pattern);
	size_t count;
	const struct rule *rules = rules_of(&old->rules, &count);
	for (size_t i = 0; i < count; i++)
		if (bytes_equal(rules[i].base, edit->base) && bytes_equal(rules[i].line, line))
			return OK;
	return ERR_NOT_FOUND;
}

static enum error make_edited(const struct exclusions *old, const struct edit *edit,
			      struct exclusions *edited)
{
	for (*edit->refused = 0; *edit->refused < edit->count; ++*edit->refused)
		TRY(check_pattern(old, edit, edit->patterns[*edit->refused]));
	size_t count;
	const struct rule *rules = rules_of(&old->rules, &count);
	for (size_t i = 0; i < count; i++)
		if (!bytes_equal(rules[i].base, edit->base) ||
		    !is_among(rules[i].line, edit->patterns, edit->count))
			put_rule(&edited->stored, rules[i].base, rules[i].line);
	for (size_t i = 0;
	     edit->adds && i < edit->count && edited->stored.size <= EXCLUSION_BYTES_MAX; i++)
		if (!is_among(edit->patterns[i], edit->patterns + i + 1, edit->count - i - 1))
			put_rule(&edited->stored, edit->base, edit->patterns[i]);
	if (edited->stored.size > EXCLUSION_BYTES_MAX)
		return fail(ERR_TOO_LONG, "the patterns may take %d bytes in all",
			    EXCLUSION_BYTES_MAX);
	return parse(edited);
}

/* Leaves the old patterns in `edited`. */
static enum error edit_locked(struct mvcc *mvcc, const struct edit *edit, struct exclusions *edited)
{
	struct exclusions *exclusions = &mvcc->exclusions;
	TRY(make_edited(exclusions, edit, edited));
	const struct bytes stored = buffer_bytes(&edited->stored);
	if (bytes_equal(stored, buffer_bytes(&exclusions->stored)))
		return OK;
	TRY(points_write(mvcc, &mvcc->head, NULL));
	unversioned_put_all(&mvcc->batch,
			    &(struct unversioned){UNVERSIONED_EXCLUSIONS, EXCLUSION_PATTERNS_NAME,
						  stored, stored.size == 0},
			    1);
	exclusions_note_purge(mvcc);
	TRY(keyspace_write(mvcc, &mvcc->head));
	const struct exclusions old = {.stored = exclusions->stored, .rules = exclusions->rules};
	exclusions->stored = edited->stored;
	exclusions->rules = edited->rules;
	exclusions->exist = exclusions->rules.size > 0;
	edited->stored = old.stored;
	edited->rules = old.rules;
	mvcc->past_changes++;
	compaction_restart_exclusion(mvcc);
	return OK;
}

static bool can_take_back(const struct edit *edit)
{
	bool negates = false;
	for (size_t i = 0; i < edit->count; i++)
		negates |= bytes_has_prefix(edit->patterns[i], BYTES("!"));
	return negates || !edit->adds;
}

/*
 * A directory's versions are dropped before those below it. If that stopped halfway, the rest would
 * show again without the modes that guarded them.
 */
static enum error apply_edit(struct mvcc *mvcc, const struct edit *edit)
{
	struct exclusions edited = {0};
	TRY(keyspace_check_writable(mvcc));
	const bool pauses = mvcc_has_exclusions(mvcc) && can_take_back(edit);
	if (pauses)
		TRY(compaction_pause_when_settled(mvcc));
	keyspace_lock(mvcc);
	const enum error error = edit_locked(mvcc, edit, &edited);
	keyspace_unlock(mvcc);
	if (pauses)
		compaction_resume(mvcc);
	exclusions_free(&edited);
	if (error == OK)
		observer_notify(&mvcc->observer);
	return error;
}

enum error exclusion_add(struct mvcc *mvcc, struct bytes base, const struct bytes *patterns,
			 size_t count, size_t *refused)
{
	return apply_edit(mvcc, &(struct edit){base, patterns, count, true, refused});
}

enum error exclusion_remove(struct mvcc *mvcc, struct bytes base, const struct bytes *patterns,
			    size_t count, size_t *refused)
{
	return apply_edit(mvcc, &(struct edit){base, patterns, count, false, refused});
}

enum error exclusion_finish(struct mvcc *mvcc)
{
	if (!mvcc_has_exclusions(mvcc) || keyspace_check_writable(mvcc) != OK)
		return OK;
	/* A pass that is under way stops short of the newest revisions. */
	TRY(compaction_pause_when_settled(mvcc));
	compaction_resume(mvcc);
	keyspace_lock(mvcc);
	compaction_request_exclusion(mvcc);
	keyspace_unlock(mvcc);
	bool more;
	TRY(compaction_step_in_turn(mvcc, &more));
	TRY(compaction_pause_when_settled(mvcc));
	compaction_resume(mvcc);
	return OK;
}

void exclusion_each(struct mvcc *mvcc,
		    void (*visit)(void *context, struct bytes base, struct bytes pattern),
		    void *context)
{
	size_t count;
	keyspace_lock(mvcc);
	const struct rule *rules = rules_of(&mvcc->exclusions.rules, &count);
	for (size_t i = 0; i < count; i++)
		visit(context, rules[i].base, rules[i].line);
	keyspace_unlock(mvcc);
}
