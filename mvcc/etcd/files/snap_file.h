/*
 * A member's .snap files. One holds no keys: it marks a place in the log, and says who the members
 * were there.
 */
#pragma once

#include "mvcc/etcd/files/member.pb-c.h"
#include "mvcc/etcd/files/numbered_files.h"

/* `position` is NULL if the file is damaged, which etcd passes over. An error ends the walk. */
typedef enum error snap_file_visitor(void *context, const struct numbered_file *file,
				     const Member__RaftSnapshot__Position *position);

/* Visits them from the oldest to the newest. */
enum error snap_files_each(const char *directory, snap_file_visitor *visit, void *context);
