/* TIME as people type it, and as we print it. All times are milliseconds since 1970. */
#pragma once

#include "store/base/buffer.h"

/*
 * RFC 3339; a date, or a date and time, in this process's zone; "@SECONDS"; "now"; "yesterday";
 * a DURATION and "ago"; or a form of informal_time.h. ERR_INVALID names the cause, also for a date
 * such as 03/04/2026 and for a local time that a change of clocks skipped or repeated.
 */
enum error timestamp_parse(struct bytes text, int64_t now_ms, int64_t *time_ms);

/* Appends RFC 3339 in UTC with milliseconds, or "-" for 0, which stands for an unknown time. */
void timestamp_format(int64_t time_ms, struct buffer *out);

/* Appends "2026-12-21 10:00:05 +0100" in this process's zone, which timestamp_parse reads back. */
void timestamp_format_local(int64_t time_ms, struct buffer *out);
