/* Making a call on the mount and in the plain directory, and comparing what comes of it. */
#include <fcntl.h>
#include <unistd.h>

#include "tests/model/model.h"

#define MANY_LINKS 250
#define RECORD_VALUE_MAX 8192 /* larger values go to chunks, which the names of a file share */

static void describe_result(long result)
{
	if (result < 0)
		journal_append(" -> %s", strerrorname_np((int)-result));
	else
		journal_append(" -> %ld", result);
}

/* The state that a refused call must leave alone. */
struct state {
	struct image tree;
	struct entry file; /* that of the call's slot, which may have no name */
};

static struct state state_take(const struct model *model, const struct side *side,
			       const struct call *call)
{
	struct state state = {.tree = image_take(side, model->options.fields)};
	if (call->kind < CALL_OPEN && side->slots[call->slot].file >= 0)
		state.file = entry_of_slot(side, call->slot, model->options.fields);
	return state;
}

static void expect_unchanged(const struct model *model, const struct side *side,
			     const struct call *call, const struct state *before)
{
	struct state after = state_take(model, side, call);
	image_expect(&before->tree, &after.tree, model->options.fields, "after a refusal");
	entry_expect(&before->file, &after.file, model->options.fields, "after a refusal");
	image_free(&after.tree);
}

/* A full store is to fail the call that brings the bytes, and never the one that saves them. */
static bool may_be_refused(const struct call *call)
{
	const enum call_kind kind = call->kind;
	return kind == CALL_WRITE || kind == CALL_RESIZE || kind == CALL_PUNCH ||
	       (kind >= CALL_OPEN && kind != CALL_LOOKUP);
}

/*
 * What is written to a file that was taken from its writer is in no revision, and it may be told.
 */
bool is_stale(const struct side *plain, const struct call *call, long result)
{
	const enum call_kind kind = call->kind;
	return result == -ESTALE && plain->slots[call->slot].orphaned &&
	       (kind == CALL_FSYNC || kind == CALL_MSYNC || kind == CALL_CLOSE);
}

long step_call(struct model *model, struct pair *pair, struct call *call)
{
	/* Looking at a transaction's whole tree would make it conflict with every change. */
	const bool watched =
		pair == &model->live && call->kind != CALL_CLOSE &&
		one_in(&model->dice, model_is_full(model) ? 2 : 2 * model->check_period);
	call_describe(call, pair->place);
	struct state before = {0};
	if (watched)
		before = state_take(model, &pair->mounted, call);
	const long result = call_make(&pair->mounted, call);
	describe_result(result);
	const bool refused = is_refusal(model, result) && may_be_refused(call);
	if (call->kind == CALL_WRITE && result > 0 && model_is_full(model))
		call->size = (size_t)result;
	const bool stale = is_stale(&pair->plain, call, result);
	const long made = refused ? result : call_make(&pair->plain, call);
	const long wanted = stale ? result : made;
	if (result != wanted && wanted < 0)
		fail("a plain directory gives %s", strerrorname_np((int)-wanted));
	if (result != wanted)
		fail("a plain directory gives %ld", wanted);
	if (result < 0 && watched && !stale)
		expect_unchanged(model, &pair->mounted, call, &before);
	if (refused && watched && one_in(&model->dice, 4))
		compare_pair(pair, model->options.fields, "after a refusal");
	image_free(&before.tree);
	return result;
}

static long step_live(struct model *model, struct call call)
{
	return step_call(model, &model->live, &call);
}

static void step_chosen_call(struct model *model, struct call call)
{
	if (call.kind == CALL_STORE && model_is_full(model)) {
		store_when_full(model, &call);
		return;
	}
	const long result = step_call(model, &model->live, &call);
	/* Else a refused write would take the truncation back at the close, as is documented. */
	if (call.kind == CALL_OPEN && result == 0 && (call.flags & O_TRUNC) != 0 &&
	    model_is_full(model))
		step_live(model, (struct call){.kind = CALL_FSYNC, .slot = call.slot});
}

void step_random_call(struct model *model)
{
	step_chosen_call(model, choose_call(model, &model->live.plain));
}

/* Opens `path` for the call alone, and closes it again. */
static void step_in_own_open(struct model *model, const char *path, struct call call)
{
	struct call open = {.kind = CALL_OPEN, .flags = O_RDWR, .slot = call.slot};
	FORMAT(open.path, "%s", path);
	if (step_live(model, open) != 0)
		return;
	step_chosen_call(model, call);
	step_live(model, (struct call){.kind = CALL_CLOSE, .slot = call.slot});
}

/* Gives a file a new size and then new bytes, each in a save of its own, as shell commands do. */
void step_rewrite(struct model *model)
{
	struct dice *dice = &model->dice;
	struct image image = image_take(&model->live.plain, 0);
	const struct entry entry = image.entries[roll(dice, image.count)];
	image_free(&image);
	if (!S_ISREG(entry.status.stx_mode))
		return;
	const struct bytes data = choose_data(model);
	const off_t hole = choose_hole(model, 3);
	struct call call = {.kind = CALL_RESIZE, .slot = roll(dice, SLOTS), .data = data.data};
	call.size = entry.status.stx_nlink > 2 ? RECORD_VALUE_MAX - roll(dice, 2000) : data.size;
	step_live(model, (struct call){.kind = CALL_CLOSE, .slot = call.slot});
	if (one_in(dice, 2))
		step_in_own_open(model, entry.path, call);
	const bool maps = model_has(model, FEATURE_MAPS) && one_in(dice, 2);
	call.offset = maps ? hole + (off_t)call.size : hole;
	step_in_own_open(model, entry.path, call);
	call.kind = maps ? CALL_STORE : CALL_WRITE;
	call.offset = hole;
	step_in_own_open(model, entry.path, call);
	if (model_is_full(model) && model_has(model, FEATURE_REMOUNTS) && one_in(dice, 3))
		step_remount(model);
}

/* A save writes a record for each name, so this file's saves need far more room than its bytes. */
void step_many_links(struct model *model)
{
	struct call call = {.kind = CALL_OPEN, .flags = O_RDWR | O_CREAT | O_TRUNC};
	call.slot = roll(&model->dice, SLOTS);
	choose_path(model, &model->live.plain, call.path);
	if (model_is_full(model) || model->options.etcd != NULL ||
	    faccessat(model->live.plain.root, "link-0", F_OK, AT_SYMLINK_NOFOLLOW) == 0)
		return;
	step_live(model, (struct call){.kind = CALL_CLOSE, .slot = call.slot});
	if (step_live(model, call) != 0)
		return;
	journal_add("link %s to link-0 ... link-%d", call.path, MANY_LINKS - 1);
	call.kind = CALL_LINK;
	for (int i = 0; i < MANY_LINKS; i++) {
		FORMAT(call.other, "link-%d", i);
		REQUIRE(call_make(&model->live.mounted, &call) == 0 &&
				call_make(&model->live.plain, &call) == 0,
			call.other);
	}
}

void step_compare(struct model *model)
{
	journal_add("compare");
	compare_pair(&model->live, model->options.fields, "in the live tree");
}

void save_slot(struct model *model, size_t index)
{
	const struct slot *slot = &model->live.plain.slots[index];
	if (slot->map != NULL)
		step_live(model, (struct call){.kind = CALL_MSYNC, .slot = index});
	else if (slot->file >= 0)
		step_live(model, (struct call){.kind = CALL_FSYNC, .slot = index});
}

void save_open_files(struct model *model)
{
	for (size_t i = 0; i < SLOTS; i++)
		save_slot(model, i);
}

void close_open_files(struct model *model)
{
	for (size_t i = 0; i < SLOTS; i++)
		if (model->live.plain.slots[i].file >= 0)
			step_live(model, (struct call){.kind = CALL_CLOSE, .slot = i});
}
