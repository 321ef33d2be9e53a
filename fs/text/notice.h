/*
 * What the user should be told although all went well. It gathers for each thread, as its error
 * message does, and the command prints it on stderr. What does not fit is left out.
 */
#pragma once

#include "store/base/bytes.h"

/* Adds a line, unless it is there already. */
void notice_add(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* The lines so far, each with its newline. They last until the thread's next call. */
struct bytes notice_lines(void);
void notice_clear(void);

/* Notices are muted while the thread serves a caller that has no stderr to show them on. */
void notice_mute(bool mutes);
bool notice_is_muted(void);
