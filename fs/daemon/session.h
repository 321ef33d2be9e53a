/* The libfuse session of a mount, and the mount's place in the kernel's mount table. */
#pragma once

#include <fuse_lowlevel.h>

#include "fs/runtime/fs.h"

/* Mounts, and sets fs->session and fs->identity. Call session_unmount even after a failure. */
enum error session_mount(struct fs *fs, const struct fuse_lowlevel_ops *handlers);

/*
 * Closes the connection, stops the guardian, and unmounts, wherever the mount has been moved to. A
 * mount that another one covers is left behind, dead. Does nothing if there is no session.
 */
void session_unmount(struct fs *fs);
