/* What the browser shows, and where on the screen. */
#pragma once

#include "fs/cli/browse/entries.h"
#include "fs/cli/browse/feed.h"
#include "fs/cli/browse/screen.h"

struct browser {
	struct terminal_screen screen;
	struct list_query query;
	struct buffer place; /* the absolute path that is browsed, escaped */

	struct feed list;
	size_t selected;
	size_t list_top;

	struct feed preview;
	size_t preview_top;
	size_t preview_left;

	bool confirming;      /* `notice` asks whether to undo the selected entry */
	struct buffer notice; /* escaped lines that stand in place of the list of keys */
};

size_t layout_entries_shown(const struct browser *browser);
size_t layout_preview_rows(const struct browser *browser);
size_t layout_preview_columns(void);

/* Scrolls the list so that the selected entry shows, and draws everything. */
enum error layout_draw(struct browser *browser);
