/* The command's side of `revfs export --git`. */
#pragma once

#include "store/base/error.h"

/* Prints the history of `path`, or for NULL of the whole mount that holds the working directory. */
enum error export_git(const char *path);
