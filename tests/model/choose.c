/* Choosing random calls. Only the plain side is consulted, so choosing warms none of the caches. */
#include <fcntl.h>

#include "tests/model/model.h"

/* Renames nest directories ever deeper, so only short paths get anything moved below them. */
#define PARENT_SIZE_MAX 12

static const char *choose_name(struct dice *dice)
{
	static const char *const names[] = NAMES;
	return ROLL_AMONG(dice, names);
}

static void choose_any_path(struct dice *dice, char path[PATH_SIZE])
{
	static const int depths[] = {1, 1, 2, 2, 2, 3};
	char *end = path;
	for (int depth = ROLL_AMONG(dice, depths); depth > 0; depth--)
		end = stpcpy(stpcpy(end, choose_name(dice)), depth > 1 ? "/" : "");
}

/* An entry whose path is made of NAMES, of `type` unless that is 0. NULL if none turns up. */
static const struct entry *choose_entry(struct dice *dice, const struct image *image, mode_t type)
{
	const struct entry *chosen = NULL;
	uint32_t seen = 0;
	for (size_t i = 1; i < image->count; i++) {
		const struct entry *entry = &image->entries[i];
		if ((type == 0 || (entry->status.stx_mode & S_IFMT) == type) &&
		    strchr(entry->path, '-') == NULL && one_in(dice, ++seen))
			chosen = entry;
	}
	return chosen;
}

/* A name in a directory that exists. */
static void choose_new_path(struct dice *dice, const struct image *image, char path[PATH_SIZE])
{
	const struct entry *parent = one_in(dice, 3) ? NULL : choose_entry(dice, image, S_IFDIR);
	if (parent != NULL && strlen(parent->path) <= PARENT_SIZE_MAX)
		format_whole(path, PATH_SIZE, "%s/%s", parent->path, choose_name(dice));
	else if (one_in(dice, 4))
		choose_any_path(dice, path);
	else
		format_whole(path, PATH_SIZE, "%s", choose_name(dice));
}

/* A file that is open in the live tree, or a directory above it. */
static bool choose_open_path(struct model *model, bool or_above, char path[PATH_SIZE])
{
	const int file = model->live.plain.slots[roll(&model->dice, SLOTS)].file;
	if (file < 0)
		return false;
	struct image image = image_take(&model->live.plain, 0);
	const struct entry *entry = image_find_inode(&image, inode_of_file(file));
	const bool found = entry != NULL && strchr(entry->path, '-') == NULL;
	if (found)
		format_whole(path, PATH_SIZE, "%s", entry->path);
	image_free(&image);
	while (found && or_above && strchr(path, '/') != NULL && one_in(&model->dice, 3))
		*strrchr(path, '/') = '\0';
	return found;
}

static void choose_old_path(struct model *model, const struct image *image, mode_t type,
			    char path[PATH_SIZE])
{
	struct dice *dice = &model->dice;
	if (type != S_IFDIR && one_in(dice, 3) && choose_open_path(model, type == 0, path))
		return;
	const struct entry *entry = one_in(dice, 5) ? NULL : choose_entry(dice, image, type);
	if (entry != NULL)
		format_whole(path, PATH_SIZE, "%s", entry->path);
	else
		choose_any_path(dice, path);
}

void choose_path(struct model *model, const struct side *plain, char path[PATH_SIZE])
{
	struct image image = image_take(plain, 0);
	if (one_in(&model->dice, 4))
		choose_new_path(&model->dice, &image, path);
	else
		choose_old_path(model, &image, 0, path);
	image_free(&image);
}

/* Sizes fall on both sides of what a record holds itself, and of a chunk. */
static uint32_t choose_span(struct model *model)
{
	static const uint32_t spans[] = {50, 16000, NOISE_SIZE};
	return spans[roll(&model->dice, model->options.etcd != NULL ? 2 : COUNT_OF(spans))];
}

struct bytes choose_data(struct model *model)
{
	const size_t size = 1 + roll(&model->dice, choose_span(model) / 2);
	return bytes_of(model->dice.noise + roll(&model->dice, NOISE_SIZE / 2), size);
}

off_t choose_hole(struct model *model, uint32_t odds)
{
	static const off_t sizes[] = {(off_t)255 << 20, (off_t)300 << 20, ((off_t)1 << 32) - 30000,
				      (off_t)70 << 30, (off_t)1000 << 30};
	if (model_has(model, FEATURE_HOLES) && one_in(&model->dice, odds))
		return ROLL_AMONG(&model->dice, sizes);
	return 0;
}

static off_t choose_offset(struct model *model)
{
	const off_t near = roll(&model->dice, choose_span(model));
	return choose_hole(model, 8) + near;
}

static enum call_kind choose_kind(struct model *model)
{
	static const enum call_kind kinds[] = {
		CALL_OPEN,   CALL_OPEN,	  CALL_OPEN,   CALL_OPEN,   CALL_CLOSE,	 CALL_WRITE,
		CALL_WRITE,  CALL_WRITE,  CALL_WRITE,  CALL_WRITE,  CALL_READ,	 CALL_RESIZE,
		CALL_PUNCH,  CALL_FSYNC,  CALL_STORE,  CALL_STORE,  CALL_STORE,	 CALL_LOAD,
		CALL_MSYNC,  CALL_UNMAP,  CALL_LOOKUP, CALL_CHMOD,  CALL_TOUCH,	 CALL_TRUNCATE,
		CALL_MKDIR,  CALL_MKDIR,  CALL_MKDIR,  CALL_RMDIR,  CALL_UNLINK, CALL_UNLINK,
		CALL_RENAME, CALL_RENAME, CALL_RENAME, CALL_RENAME, CALL_LINK,	 CALL_LINK,
		CALL_LINK,   CALL_SYMLINK};
	for (;;) {
		const enum call_kind kind = ROLL_AMONG(&model->dice, kinds);
		const bool maps = kind >= CALL_STORE && kind <= CALL_UNMAP;
		if ((!maps || model_has(model, FEATURE_MAPS)) &&
		    (kind != CALL_LINK || model_has(model, FEATURE_LINKS)))
			return kind;
	}
}

static void choose_paths(struct model *model, const struct side *plain, struct call *call)
{
	static const int open_flags[] = {O_RDWR,
					 O_RDWR | O_APPEND,
					 O_RDONLY,
					 O_RDWR | O_CREAT,
					 O_RDWR | O_CREAT,
					 O_RDWR | O_CREAT | O_TRUNC,
					 O_RDWR | O_CREAT | O_EXCL,
					 O_RDWR | O_CREAT | O_APPEND};
	static const int rename_flags[] = {0, 0, RENAME_NOREPLACE, RENAME_EXCHANGE};
	struct dice *dice = &model->dice;
	const enum call_kind kind = call->kind;
	if (kind == CALL_OPEN)
		call->flags = ROLL_AMONG(dice, open_flags);
	else if (kind == CALL_RENAME)
		call->flags = ROLL_AMONG(dice, rename_flags);
	else if (kind == CALL_CHMOD)
		call->flags = 0700 | (int)roll(dice, 0100);

	struct image image = image_take(plain, 0);
	const bool of_file = kind == CALL_OPEN || kind == CALL_TRUNCATE || kind == CALL_LINK;
	if (kind == CALL_MKDIR || kind == CALL_SYMLINK || kind == CALL_LOOKUP ||
	    (kind == CALL_OPEN && (call->flags & O_CREAT) != 0 && !one_in(dice, 4)))
		choose_new_path(dice, &image, call->path);
	else if (kind == CALL_RMDIR)
		choose_old_path(model, &image, S_IFDIR, call->path);
	else
		choose_old_path(model, &image, of_file ? S_IFREG : 0, call->path);
	if (kind >= CALL_RENAME)
		choose_new_path(dice, &image, call->other);
	/* Slots hold files alone. */
	const struct entry *entry = image_find(&image, call->path);
	if (kind == CALL_OPEN && entry != NULL && S_ISDIR(entry->status.stx_mode))
		call->flags = (call->flags & ~O_ACCMODE) | O_RDWR;
	image_free(&image);
}

struct call choose_call(struct model *model, const struct side *plain)
{
	struct call call = {.kind = choose_kind(model)};
	const struct bytes data = choose_data(model);
	call.data = data.data;
	call.size = data.size;
	call.offset = choose_offset(model);
	call.slot = roll(&model->dice, SLOTS);
	call.flags = (int)roll(&model->dice, 2);
	const bool empty = plain->slots[call.slot].file < 0;
	if (call.kind < CALL_OPEN && empty)
		call.kind = CALL_OPEN;
	else if (call.kind == CALL_OPEN && !empty)
		call.kind = one_in(&model->dice, 2) ? CALL_CLOSE : CALL_WRITE;
	if (call.kind >= CALL_OPEN)
		choose_paths(model, plain, &call);
	return call;
}
