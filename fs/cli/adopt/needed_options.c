/* Choosing the options of an adopted directory's mount, and writing them for fstab. */
#include "fs/cli/adopt/needed_options.h"

#include <sys/statvfs.h>
#include <unistd.h>

static enum error turn_on(struct mount_options *options, bool *flag, const char *name)
{
	if (*flag)
		return OK;
	*flag = true;
	return mount_options_list(options, name);
}

enum error options_add_needed(struct mount_options *options, int beneath, struct needs needs,
			      bool *shuts_others_out)
{
	struct stat root;
	struct statvfs disk;
	if (fstat(beneath, &root) != 0 || fstatvfs(beneath, &disk) != 0)
		return fail_errno("cannot examine %s", options->mountpoint);
	const bool others_enter =
		(root.st_mode & (S_IXGRP | S_IXOTH)) != 0 || root.st_uid != geteuid();
	*shuts_others_out = others_enter && mount_check_allow_other() != OK;
	if (others_enter && !*shuts_others_out)
		TRY(turn_on(options, &options->fs.allow_other, "allow_other"));
	if (needs.xattr)
		TRY(turn_on(options, &options->fs.xattr, "xattr"));
	if (needs.acl)
		TRY(turn_on(options, &options->fs.acl, "acl"));
	options->fs.xattr |= options->fs.acl;
	if (geteuid() == 0 && needs.suid && (disk.f_flag & ST_NOSUID) == 0)
		TRY(mount_options_default_to(options, "suid"));
	if (geteuid() == 0 && needs.dev && (disk.f_flag & ST_NODEV) == 0)
		TRY(mount_options_default_to(options, "dev"));
	return (disk.f_flag & ST_NOEXEC) != 0 ? mount_options_default_to(options, "noexec") : OK;
}

/* As fstab(5) escapes a space. Control bytes get the same, which also keeps them off a terminal. */
static void append_field(struct bytes text, struct buffer *line)
{
	for (size_t i = 0; i < text.size; i++) {
		const uint8_t byte = text.data[i];
		if (byte <= ' ' || byte == '\\' || byte == 0x7f)
			buffer_printf(line, "\\%03o", byte);
		else
			buffer_append_byte(line, byte);
	}
}

void fstab_line(const struct mount_plan *plan, struct buffer *line)
{
	const struct bytes list = buffer_bytes(&plan->options.list);
	append_field(bytes_of_string(plan->paths.store), line);
	buffer_append_byte(line, ' ');
	append_field(bytes_of_string(plan->paths.mountpoint), line);
	buffer_append(line, BYTES(" revfs "));
	/* At boot, root would mount it and own it. `user` alone would also mean `noexec`. */
	if (geteuid() != 0)
		buffer_printf(line, "noauto,user,exec%s", list.size > 0 ? "," : "");
	else if (list.size == 0)
		buffer_append(line, BYTES("defaults"));
	append_field(list, line);
	/* systemd gives a mount of /etc no order, so it could come while / is read-only. */
	if (strcmp(plan->paths.mountpoint, "/etc") == 0)
		buffer_append(line, BYTES(",x-systemd.after=local-fs-pre.target"));
	buffer_append(line, BYTES(" 0 0\n"));
}
