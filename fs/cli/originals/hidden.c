/* The warning about files that a mount hides. */
#include "fs/cli/originals/hidden.h"

#include "fs/cli/originals/manifest.h"
#include "fs/text/escape.h"

struct comparison {
	const struct manifest *manifest;
	uint64_t entries;
	struct buffer changed; /* the path of the first file that has */
	bool directory_changed;
};

static enum error compare(void *context, const struct original *original)
{
	struct comparison *comparison = context;
	/* The root's times move when a refused eject takes its marker back. */
	if (original->path.size == 0)
		return OK;
	comparison->entries++;
	if (manifest_vouches_for(comparison->manifest, original))
		return OK;
	if (S_ISDIR(original->status.st_mode) &&
	    manifest_has_path(comparison->manifest, original->path, true)) {
		comparison->directory_changed = true;
		return OK;
	}
	TRY(buffer_set(&comparison->changed, original->path));
	return ERR_CONFLICT;
}

static void describe_changes(int beneath, const char *mountpoint, const struct manifest *manifest,
			     struct buffer *warning)
{
	struct comparison comparison = {.manifest = manifest};
	if (originals_walk(beneath, compare, &comparison) != OK || comparison.directory_changed ||
	    comparison.entries != manifest->head.entries) {
		buffer_printf(warning,
			      "the mount hides files in %s that have changed since `revfs adopt`",
			      mountpoint);
		if (comparison.changed.size > 0)
			buffer_printf(warning, ", such as %s",
				      SHOWN(buffer_bytes(&comparison.changed)));
		buffer_printf(warning, "; `revfs eject` keeps them");
	}
	buffer_free(&comparison.changed);
}

/* A fresh ext4 counts as empty. */
static enum error stop_at_name(void *context, const char *name)
{
	(void)context;
	return strcmp(name, "lost+found") == 0 ? OK : ERR_NOT_EMPTY;
}

void hidden_files_describe(int beneath, const char *mountpoint, const char *store,
			   struct bytes prefix, struct buffer *warning)
{
	struct manifest manifest = {0};
	if (names_each(beneath, stop_at_name, NULL) != ERR_NOT_EMPTY)
		return;
	if (store[0] == '/' && manifest_load(store, &manifest) == OK &&
	    manifest.head.stage == STAGE_ADOPTED && manifest.head.revision != 0 &&
	    manifest_is_of(&manifest, mountpoint, prefix))
		describe_changes(beneath, mountpoint, &manifest, warning);
	else
		buffer_printf(warning,
			      "the mount hides the files in %s; to take them in, unmount it and "
			      "use `revfs adopt`",
			      mountpoint);
	manifest_free(&manifest);
}
