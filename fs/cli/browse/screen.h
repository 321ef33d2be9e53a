/* The terminal, through ncurses: its keys, and text that stays inside its place. */
#pragma once

#include "store/base/buffer.h"

struct terminal_screen {
	void *screen;
	bool coloured;
};

/* Fails with a message if stdin or stdout is no terminal that can do this. */
enum error screen_open(struct terminal_screen *screen);
void screen_close(struct terminal_screen *screen);

/* A key is a byte, or one of these. */
enum screen_key {
	PRESSED_NOTHING = -1,
	PRESSED_OTHER = 256,
	PRESSED_RESIZE,
	PRESSED_UP,
	PRESSED_DOWN,
	PRESSED_LEFT,
	PRESSED_RIGHT,
	PRESSED_SHIFT_UP,
	PRESSED_SHIFT_DOWN,
	PRESSED_PAGE_UP,
	PRESSED_PAGE_DOWN,
	PRESSED_HOME,
	PRESSED_BACKSPACE,
	PRESSED_ENTER,
	PRESSED_ESCAPE,
};

/* It does not wait. */
int screen_key(void);

/* Drops the keys that were typed or pasted and not yet read. */
void screen_drop_keys(void);

size_t screen_rows(void);
size_t screen_columns(void);

/* Part of one row. */
struct place {
	size_t row;
	size_t column;
	size_t width;
	size_t scrolled; /* how many columns of the text are left out at the start */
	bool highlighted;
};

/*
 * Draws what fits of `text`, marks a cut, and returns the columns that it used. It follows the
 * colours of cli_colour, and shows any other byte that cannot be printed as an octal escape.
 */
size_t screen_draw(const struct terminal_screen *screen, struct place place, struct bytes text);
void screen_draw_divider(size_t row, size_t column, size_t rows);

/* A frame is what is drawn between these two. The second also puts the cursor. */
void screen_begin_frame(void);
void screen_end_frame(size_t row, size_t column);

/* Makes the next frame repaint everything, for when another program wrote to the terminal. */
void screen_forget(void);
