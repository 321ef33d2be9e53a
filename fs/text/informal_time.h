/* Times as people say them, and as date(1) and Samba print them. timestamp_parse takes them too. */
#pragma once

#include "store/base/bytes.h"
#include "store/base/error.h"

/*
 * Whether trimmed `text` has the form of "today", "15:00", "yesterday 15:00", "an hour ago",
 * "Mon Dec 21 15:41:18 CET 2026", "Mon, 21 Dec 2026 15:41:18 +0100" or "@GMT-2026.12.21-15.41.18".
 * It may still name no moment.
 */
bool informal_time_matches(struct bytes text);

/* As timestamp_parse, for a text that matches. */
enum error informal_time_parse(struct bytes text, int64_t now_ms, int64_t *time_ms);
