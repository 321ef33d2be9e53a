/*
 * Raising one inotify event. The kernel raises them only for system calls, so these make the calls
 * that would have caused the change, and own_calls.h answers them. They are called without the file
 * system's lock. A call that fails raises nothing: usually a later change has overtaken the event.
 */
#pragma once

#include "fs/runtime/inotify_queue.h"

/* Opens the event's directory below `root`, even if it was deleted. -1 if it cannot be reached. */
int open_event_directory(struct fs *fs, int root, const struct name_event *event);

void raise_event(struct fs *fs, int directory, const struct name_event *event);
