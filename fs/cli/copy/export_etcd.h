/* `revfs export --etcd`. */
#pragma once

#include "store/base/error.h"

/* `revision` is a REV as it was typed. It and `mountpoint` may be NULL. */
enum error export_etcd(const char *file, const char *revision, const char *mountpoint);
