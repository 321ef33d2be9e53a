/* The dry run of a restore. */
#pragma once

#include "fs/history/restore.h"
#include "fs/history/scope.h"

/* As restore_path for a request with `dry_run`, whose path `scope` was made from. */
enum error restore_preview(struct fs *fs, struct scope *scope,
			   const struct restore_request *request, struct restore_result *result);
