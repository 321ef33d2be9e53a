/* What a command shows only on a terminal: colour, and a progress bar. */
#pragma once

#include <stdbool.h>

#include "store/base/bytes.h"
#include "store/base/progress.h"

enum colour {
	COLOUR_RESET,
	COLOUR_BOLD,
	COLOUR_DIM,
	COLOUR_RED,
	COLOUR_GREEN,
	COLOUR_YELLOW,
	COLOUR_CYAN,
};

/* Whether `fd` is a terminal, and TERM is not dumb. */
bool cli_is_capable_terminal(int fd);

/* Whether stdout is a terminal, and neither NO_COLOR nor TERM=dumb turns colour off. */
bool cli_wants_colour(void);

/* The escape sequence, or "" if not `wanted`. */
const char *cli_colour(bool wanted, enum colour colour);

/* The columns that UTF-8 text with no control characters takes. */
size_t cli_text_width(struct bytes text);

/* A bar on stderr, drawn only on a terminal. Pass `&bar.progress` to the work that it shows. */
struct progress_bar {
	struct progress progress;
	const char *label;
	bool on_terminal;
	int64_t drawn_ms; /* 0 until it is first drawn */
};

void progress_bar_begin(struct progress_bar *bar, const char *label);
void progress_bar_end(struct progress_bar *bar); /* erases it; call before printing */
