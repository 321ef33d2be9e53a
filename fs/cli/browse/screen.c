/* All the calls of ncurses. */
#include "fs/cli/browse/screen.h"

#define NCURSES_WIDECHAR 1
#include <curses.h>
#include <locale.h>
#include <stdlib.h>
#include <unistd.h>
#include <wchar.h>

#include "fs/cli/common/terminal.h"
#include "fs/text/escape.h"
#include "store/base/numbers.h"

#define ESCAPE '\033'
#define ESCAPE_DELAY_MS 50
#define TAB_WIDTH 8

static const struct {
	enum colour colour; /* also the number of its pair */
	short foreground;   /* or -1 */
	attr_t attributes;
} styles[] = {
	{COLOUR_RESET, -1, A_NORMAL},
	{COLOUR_BOLD, -1, A_BOLD},
	{COLOUR_DIM, -1, A_DIM},
	{COLOUR_RED, COLOR_RED, A_NORMAL},
	{COLOUR_GREEN, COLOR_GREEN, A_NORMAL},
	{COLOUR_YELLOW, COLOR_YELLOW, A_NORMAL},
	{COLOUR_CYAN, COLOR_CYAN, A_NORMAL},
};

static bool start_colours(void)
{
	bool started = cli_wants_colour() && has_colors() && start_color() != ERR &&
		       use_default_colors() != ERR;
	for (size_t i = 0; started && i < COUNT_OF(styles); i++)
		if (styles[i].foreground >= 0)
			started =
				init_pair((short)styles[i].colour, styles[i].foreground, -1) != ERR;
	return started;
}

enum error screen_open(struct terminal_screen *screen)
{
	*screen = (struct terminal_screen){0};
	if (!isatty(STDIN_FILENO) || !isatty(STDOUT_FILENO))
		return fail(ERR_INVALID, "browse needs a terminal; in a script, use revfs history");
	(void)setlocale(LC_CTYPE, "");
	screen->screen = newterm(NULL, stdout, stdin);
	if (screen->screen == NULL || tigetstr("cup") == NULL || cbreak() == ERR ||
	    noecho() == ERR || keypad(stdscr, true) == ERR || nodelay(stdscr, true) == ERR) {
		const char *name = getenv("TERM");
		screen_close(screen);
		return fail(ERR_UNSUPPORTED,
			    "browse cannot draw on a terminal of type '%s'; set TERM, or use revfs "
			    "history",
			    name != NULL ? name : "");
	}
	if (getenv("ESCDELAY") == NULL)
		(void)set_escdelay(ESCAPE_DELAY_MS);
	screen->coloured = start_colours();
	return OK;
}

void screen_close(struct terminal_screen *screen)
{
	if (screen->screen == NULL)
		return;
	(void)endwin();
	delscreen(screen->screen);
	screen->screen = NULL;
}

/* Alt with a key, or a key that terminfo lacks, is ESC and more. That must not count as Escape. */
static int take_escape(void)
{
	int next = getch();
	if (next == ERR || next == ESCAPE) {
		if (next == ESCAPE)
			(void)ungetch(next);
		return PRESSED_ESCAPE;
	}
	if (next == '[' || next == 'O')
		do
			next = getch();
		while (next >= ' ' && next < '@');
	return PRESSED_OTHER;
}

int screen_key(void)
{
	static const struct {
		int code;
		enum screen_key key;
	} keys[] = {
		{ERR, PRESSED_NOTHING},	      {KEY_RESIZE, PRESSED_RESIZE},
		{KEY_UP, PRESSED_UP},	      {KEY_DOWN, PRESSED_DOWN},
		{KEY_LEFT, PRESSED_LEFT},     {KEY_RIGHT, PRESSED_RIGHT},
		{KEY_SR, PRESSED_SHIFT_UP},   {KEY_SF, PRESSED_SHIFT_DOWN},
		{KEY_PPAGE, PRESSED_PAGE_UP}, {KEY_NPAGE, PRESSED_PAGE_DOWN},
		{KEY_HOME, PRESSED_HOME},     {KEY_BACKSPACE, PRESSED_BACKSPACE},
		{'\b', PRESSED_BACKSPACE},    {'\177', PRESSED_BACKSPACE},
		{KEY_ENTER, PRESSED_ENTER},   {'\n', PRESSED_ENTER},
		{'\r', PRESSED_ENTER},
	};
	const int code = getch();
	if (code == ESCAPE)
		return take_escape();
	for (size_t i = 0; i < COUNT_OF(keys); i++)
		if (keys[i].code == code)
			return keys[i].key;
	return code <= UINT8_MAX ? code : PRESSED_OTHER;
}

void screen_drop_keys(void)
{
	(void)flushinp();
}

size_t screen_rows(void)
{
	return LINES > 0 ? (size_t)LINES : 0;
}

size_t screen_columns(void)
{
	return COLS > 0 ? (size_t)COLS : 0;
}

/* Takes a colour's sequence off `*text`, if it starts with one. */
static bool take_colour(const struct terminal_screen *screen, struct bytes *text,
			attr_t *attributes)
{
	for (size_t i = 0; text->data[0] == ESCAPE && i < COUNT_OF(styles); i++) {
		const struct bytes sequence = bytes_of_string(cli_colour(true, styles[i].colour));
		if (!bytes_has_prefix(*text, sequence))
			continue;
		*attributes = styles[i].attributes;
		if (screen->coloured && styles[i].foreground >= 0)
			*attributes |= (attr_t)COLOR_PAIR(styles[i].colour);
		*text = bytes_after(*text, sequence.size);
		return true;
	}
	return false;
}

/* What stands on the screen for the first character of a text. */
struct glyph {
	wchar_t characters[TAB_WIDTH + 1];
	size_t width;
	size_t size; /* in the text */
};

/* Terminals disagree on the width of what these join or restyle, and that would shift the row. */
static bool alters_width(uint32_t character)
{
	return character == 0x200d || character == 0xfe0e || character == 0xfe0f;
}

static struct glyph glyph_of(struct bytes text, size_t column)
{
	uint32_t character = 0;
	struct glyph glyph = {.size = utf8_next(text, &character)};
	const int width = glyph.size > 0 && character != 0 ? wcwidth((wchar_t)character) : -1;
	if (text.data[0] == '\t') {
		glyph.width = TAB_WIDTH - column % TAB_WIDTH;
		(void)wmemset(glyph.characters, L' ', glyph.width);
	} else if (glyph.size > 0 && alters_width(character)) {
		glyph.width = 0;
	} else if (width >= 0) {
		glyph.width = (size_t)width;
		glyph.characters[0] = (wchar_t)character;
	} else {
		glyph = (struct glyph){.width = 4, .size = 1};
		(void)swprintf(glyph.characters, COUNT_OF(glyph.characters), L"\\%03o",
			       text.data[0]);
	}
	return glyph;
}

size_t screen_draw(const struct terminal_screen *screen, struct place place, struct bytes text)
{
	if (place.width == 0 || place.row >= screen_rows() ||
	    place.column + place.width > screen_columns())
		return 0;
	const int row = (int)place.row;
	attr_t attributes = A_NORMAL;
	size_t column = 0; /* in the text */
	bool has_base = false;
	size_t mark = place.width - 1; /* where the mark of a cut starts, so as to halve no glyph */
	if (place.highlighted)
		(void)mvhline(row, (int)place.column, ' ' | A_REVERSE, (int)place.width);
	while (text.size > 0) {
		if (take_colour(screen, &text, &attributes))
			continue;
		const struct glyph glyph = glyph_of(text, column);
		if (column + glyph.width > place.scrolled + place.width)
			break;
		(void)attrset((int)(place.highlighted ? A_REVERSE : attributes));
		/* A combining mark needs a character of this text before it. */
		if (column >= place.scrolled && (glyph.width > 0 || has_base)) {
			(void)mvaddwstr(row, (int)(place.column + column - place.scrolled),
					glyph.characters);
			has_base = true;
			if (glyph.width > 0 && column + glyph.width == place.scrolled + place.width)
				mark = column - place.scrolled;
		}
		column += glyph.width;
		text = bytes_after(text, glyph.size);
	}
	(void)attrset((int)(place.highlighted ? A_REVERSE : A_DIM));
	if (text.size > 0)
		(void)mvprintw(row, (int)(place.column + mark), "%*s", (int)(place.width - mark),
			       ">");
	(void)attrset(A_NORMAL);
	return excess(column, place.scrolled);
}

void screen_draw_divider(size_t row, size_t column, size_t rows)
{
	(void)mvvline((int)row, (int)column, ACS_VLINE | A_DIM, (int)rows);
}

void screen_begin_frame(void)
{
	(void)erase();
}

void screen_end_frame(size_t row, size_t column)
{
	(void)move((int)row, (int)column);
	(void)refresh();
}

void screen_forget(void)
{
	(void)clearok(curscr, true);
}
