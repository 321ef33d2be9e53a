/* Colour, the width of text, and the progress bar. */
#include "fs/cli/common/terminal.h"

#include <locale.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <wchar.h>

#include "fs/text/escape.h"
#include "store/base/clock.h"

#define BAR_WIDTH 30
#define BAR_INTERVAL_MS 100

bool cli_is_capable_terminal(int fd)
{
	const char *terminal = getenv("TERM");
	return isatty(fd) && (terminal == NULL || strcmp(terminal, "dumb") != 0);
}

bool cli_wants_colour(void)
{
	const char *no_color = getenv("NO_COLOR");
	return cli_is_capable_terminal(STDOUT_FILENO) && (no_color == NULL || no_color[0] == '\0');
}

const char *cli_colour(bool wanted, enum colour colour)
{
	static const char *const sequences[] = {
		[COLOUR_RESET] = "\033[m",   [COLOUR_BOLD] = "\033[1m",
		[COLOUR_DIM] = "\033[2m",    [COLOUR_RED] = "\033[31m",
		[COLOUR_GREEN] = "\033[32m", [COLOUR_YELLOW] = "\033[33m",
		[COLOUR_CYAN] = "\033[36m",
	};
	return wanted ? sequences[colour] : "";
}

size_t cli_text_width(struct bytes text)
{
	size_t width = 0;
	while (width < text.size && text.data[width] < 0x80)
		width++;
	text = bytes_after(text, width);
	/* The same widths in every locale, so that a pipe gets the layout that a terminal does. */
	const locale_t unicode = text.size > 0 ? newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL) : NULL;
	const locale_t before = uselocale(unicode);
	while (text.size > 0) {
		uint32_t character = 0;
		const size_t size = utf8_next(text, &character);
		const int columns = size > 0 ? wcwidth((wchar_t)character) : 1;
		width += columns >= 0 ? (size_t)columns : 1;
		text = bytes_after(text, size > 0 ? size : 1);
	}
	if (unicode != NULL) {
		(void)uselocale(before);
		freelocale(unicode);
	}
	return width;
}

static void draw_bar(void *context, uint64_t done, uint64_t total)
{
	struct progress_bar *bar = context;
	if (!bar->on_terminal)
		return;
	const int64_t now = clock_steady_ms();
	if (bar->drawn_ms != 0 && now - bar->drawn_ms < BAR_INTERVAL_MS)
		return;
	bar->drawn_ms = now;
	const double share = total == 0 ? 0 : done >= total ? 1 : (double)done / (double)total;
	char filled[BAR_WIDTH + 1] = "";
	memset(filled, '#', (size_t)(share * BAR_WIDTH));
	(void)fprintf(stderr, "\r%s [%-*s] %3d%%", bar->label, BAR_WIDTH, filled,
		      (int)(share * 100));
}

void progress_bar_begin(struct progress_bar *bar, const char *label)
{
	*bar = (struct progress_bar){
		.progress = {.report = draw_bar, .context = bar},
		.label = label,
		.on_terminal = cli_is_capable_terminal(STDERR_FILENO),
	};
}

void progress_bar_end(struct progress_bar *bar)
{
	if (bar->drawn_ms != 0)
		(void)fputs("\r\033[K", stderr);
	bar->drawn_ms = 0;
}
