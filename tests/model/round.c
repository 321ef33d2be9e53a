/* A round: random steps on a new store, then a remount, an unmount and `revfs check`. */
#include <inttypes.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "tests/model/model.h"

struct step {
	void (*run)(struct model *model);
	uint32_t weight;
	unsigned needs; /* a BIT for each feature */
};

static void step_compare_sometimes(struct model *model)
{
	if (one_in(&model->dice, model->check_period))
		step_compare(model);
}

static const struct step steps[] = {
	{step_random_call, 1600, 0},
	{step_compare_sometimes, 80, 0},
	{step_rewrite, 80, 0},
	{step_snapshot, 30, 0},
	{step_compare_snapshot, 10, 0},
	{step_transaction, 60, BIT(FEATURE_COMMITS)},
	{step_restore, 60, BIT(FEATURE_RESTORES)},
	{step_undo_removal, 25, BIT(FEATURE_RESTORES)},
	{step_raw, 60, BIT(FEATURE_RAW)},
	{step_lease, 30, BIT(FEATURE_LEASES)},
	{step_expiry, 1, BIT(FEATURE_EXPIRY)},
	{step_quota, 12, BIT(FEATURE_QUOTA)},
	{step_disk, 20, BIT(FEATURE_DISK)},
	{step_many_links, 20, BIT(FEATURE_DISK) | BIT(FEATURE_LINKS)},
	{step_remount, 6, BIT(FEATURE_REMOUNTS)},
	{step_compact, 8, BIT(FEATURE_COMPACTIONS)},
	{step_defrag, 8, 0},
};

static void take_step(struct model *model)
{
	const struct step *chosen = &steps[0];
	uint32_t total = 0;
	for (size_t i = 0; i < COUNT_OF(steps); i++) {
		if ((steps[i].needs & ~model->options.features) != 0)
			continue;
		total += steps[i].weight;
		if (roll(&model->dice, total) < steps[i].weight)
			chosen = &steps[i];
	}
	chosen->run(model);
}

/* Leaves some classes out, so that the others meet more often and in a fuller tree. */
static void choose_features(struct model *model)
{
	for (enum feature feature = 0; feature < FEATURE_OPEN; feature++)
		if (one_in(&model->dice, feature == FEATURE_DISK ? 2 : 5))
			model->options.features &= ~BIT(feature);
}

static void choose_prefix(struct model *model)
{
	if (model->options.etcd == NULL) {
		FORMAT(model->prefix, "/");
		return;
	}
	/* Rounds share the cluster, and each must start from an empty tree. */
	FORMAT(model->prefix, "/shadow-%jd-%d/", (intmax_t)time(NULL), getpid());
	REQUIRE(setenv("SHADOW_ETCD", model->options.etcd, 1) == 0, "setenv");
}

void round_run(const struct options *options)
{
	static const uint32_t check_periods[] = {1, 4, 16};
	journal_open(options->seed, options->verbose);
	struct model *model = calloc(1, sizeof *model);
	REQUIRE(model != NULL, "the model");
	model->options = *options;
	model->live.place = "";
	dice_seed(&model->dice, options->seed);
	if (options->thinned)
		choose_features(model);
	choose_prefix(model);
	model->check_period = ROLL_AMONG(&model->dice, check_periods);
	shell_open(&model->shell);
	shell_open(&model->atomic_shell);
	REQUIRE(mkdir("plain", 0755) == 0, "plain");
	side_open(&model->live.plain, "plain");
	disk_create(model);

	for (uint32_t i = 0; i < options->steps; i++)
		take_step(model);

	step_compare(model);
	step_remount(model);
	compare_snapshots(model);
	unmount_store(model);
	check_store(model);
	for (size_t i = 0; i < model->snapshot_count; i++)
		image_free(&model->snapshots[i].image);
	free(model);
}
