/* Chooses the steps of the modelled history, and remembers the tree after each. */
#include "tests/crash/campaign/model.h"

#define SMALL_SIZE_MAX 3000
#define LARGE_SIZE_MAX 200000 /* several chunks */

int64_t model_revision(const struct model *model)
{
	return 1 + (int64_t)(model->trees.size / sizeof(struct tree));
}

struct tree model_tree(const struct model *model, int64_t revision)
{
	struct tree tree = {0};
	require(revision <= model_revision(model));
	if (revision > 1)
		memcpy(&tree, model->trees.data + (size_t)(revision - 2) * sizeof tree,
		       sizeof tree);
	return tree;
}

static uint32_t random_size(struct random *random)
{
	return 1 +
	       random_below(random, random_below(random, 6) == 0 ? LARGE_SIZE_MAX : SMALL_SIZE_MAX);
}

static struct file random_file(struct random *random)
{
	const uint32_t seed = 1 + random_below(random, UINT32_MAX);
	return (struct file){.seed = seed, .size = random_size(random)};
}

static enum step_kind choose_kind(const struct step *step, struct random *random)
{
	static const enum step_kind kinds[] = {
		STEP_SAVE,   STEP_SAVE,	  STEP_SAVE,	       STEP_APPEND, STEP_APPEND,
		STEP_UNLINK, STEP_RENAME, STEP_MOVE_DIRECTORY, STEP_COMMIT, STEP_COMMIT,
	};
	if (step->before.directory == 0)
		return STEP_MKDIR;
	const enum step_kind kind = kinds[random_below(random, COUNT_OF(kinds))];
	const bool needs_file = kind == STEP_APPEND || kind == STEP_UNLINK || kind == STEP_RENAME;
	return needs_file && step->before.files[step->file].seed == 0 ? STEP_SAVE : kind;
}

struct step model_step(struct model *model, struct random *random)
{
	struct step step = {.revision = model_revision(model) + 1};
	step.before = step.after = model_tree(model, step.revision - 1);
	step.file = (int)random_below(random, FILES);
	step.other = (step.file + 1 + (int)random_below(random, FILES - 1)) % FILES;
	step.kind = choose_kind(&step, random);
	struct file *files = step.after.files;
	switch (step.kind) {
	case STEP_MKDIR:
	case STEP_MOVE_DIRECTORY:
		step.after.directory = step.before.directory == 'a' ? 'b' : 'a';
		break;
	case STEP_COMMIT:
		files[step.other] = random_file(random);
		/* fall through */
	case STEP_SAVE:
		files[step.file] = random_file(random);
		break;
	case STEP_APPEND:
		files[step.file].size += random_size(random);
		break;
	case STEP_RENAME:
		files[step.other] = files[step.file];
		/* fall through */
	case STEP_UNLINK:
		files[step.file] = (struct file){0};
		break;
	}
	buffer_append(&model->trees, bytes_of(&step.after, sizeof step.after));
	require(buffer_status(&model->trees) == OK);
	return step;
}

void model_rewind(struct model *model, int64_t revision)
{
	require(revision >= 1 && revision <= model_revision(model));
	model->trees.size = (size_t)(revision - 1) * sizeof(struct tree);
}

void model_doubt(struct model *model, int file)
{
	struct tree tree = model_tree(model, model_revision(model));
	tree.files[file].doubtful = true;
	memcpy(model->trees.data + model->trees.size - sizeof tree, &tree, sizeof tree);
}

void model_free(struct model *model)
{
	buffer_free(&model->trees);
}

struct path file_path(char directory, int file)
{
	return file < FILES / 2 ? path_of("f%d", file) : path_of("%c/f%d", directory, file);
}

struct bytes file_bytes(struct file file, uint32_t offset, struct buffer *out)
{
	/* Every other file compresses. */
	const uint64_t mask = file.seed % 2 == 0 ? UINT64_MAX : UINT64_C(0x0101010101010101);
	const size_t words = file.size / sizeof(uint64_t) + 1;
	buffer_clear(out);
	uint8_t *added = buffer_extend(out, words * sizeof(uint64_t));
	require(added != NULL);
	for (size_t i = 0; i < words; i++)
		be64_store(added + i * sizeof(uint64_t),
			   scramble((uint64_t)file.seed << 32 | i) & mask);
	return bytes_of(added + offset, file.size - offset);
}
