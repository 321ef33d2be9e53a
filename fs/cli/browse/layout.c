/* A title, then the filter and the list beside the preview, and then the keys or a notice. */
#include "fs/cli/browse/layout.h"

#include "fs/cli/common/terminal.h"
#include "store/base/numbers.h"

#define TITLE_ROWS 1
#define FILTER_ROWS 1
#define ENTRY_ROWS 2
#define LIST_WIDTH_MAX 64
#define KEYS "Enter undo  Tab switch list  Up/Down select  PgUp/PgDn scroll diff  Esc quit"

static size_t list_width(void)
{
	return smaller(screen_columns() * 9 / 20, LIST_WIDTH_MAX);
}

size_t layout_preview_columns(void)
{
	return excess(screen_columns(), list_width() + 1);
}

static void draw(const struct browser *browser, struct place place, struct bytes text)
{
	(void)screen_draw(&browser->screen, place, text);
}

/* Takes a line off `*text`, or the words of it that fit. No byte takes more than a column. */
static struct bytes take_row(struct bytes *text, size_t width)
{
	size_t size = bytes_find(*text, '\n');
	size_t skipped = size < text->size;
	if (size > width) {
		const uint8_t *space = memrchr(text->data, ' ', width + 1);
		skipped = space != NULL;
		size = space != NULL ? (size_t)(space - text->data) : larger(width, 1);
		while (space == NULL && size > 1 && (text->data[size] & 0xc0) == 0x80)
			size--;
	}
	const struct bytes row = bytes_of(text->data, size);
	*text = bytes_after(*text, size + skipped);
	return row;
}

static void draw_wrapped(const struct browser *browser, struct place place, size_t end_row,
			 struct bytes text)
{
	for (; text.size > 0 && place.row < end_row; place.row++)
		draw(browser, place, take_row(&text, place.width));
}

static size_t footer_rows(const struct browser *browser)
{
	size_t rows = 0;
	struct bytes rest = buffer_bytes(&browser->notice);
	for (; rest.size > 0 && rows < screen_rows() / 2; rows++)
		(void)take_row(&rest, screen_columns());
	return larger(1, rows);
}

size_t layout_preview_rows(const struct browser *browser)
{
	return excess(screen_rows(), TITLE_ROWS + footer_rows(browser));
}

size_t layout_entries_shown(const struct browser *browser)
{
	return larger(1, excess(layout_preview_rows(browser), FILTER_ROWS) / ENTRY_ROWS);
}

static void draw_title(const struct browser *browser)
{
	const struct bytes tabs[] = {
		[LIST_ACTIONS] = BYTES(" Actions "), [LIST_DELETED] = BYTES(" Deleted files ")};
	size_t column = 0;
	for (size_t i = 0; i < COUNT_OF(tabs); column += tabs[i++].size)
		draw(browser,
		     (struct place){.column = column,
				    .width =
					    smaller(tabs[i].size, excess(screen_columns(), column)),
				    .highlighted = browser->query.kind == i},
		     tabs[i]);
	column = larger(column, list_width()) + 1;
	draw(browser, (struct place){.column = column, .width = excess(screen_columns(), column)},
	     buffer_bytes(&browser->place));
}

/* Returns the column of the cursor. */
static size_t draw_filter(const struct browser *browser)
{
	const struct bytes label = BYTES("Filter: ");
	const struct bytes filter = bytes_of_string(browser->query.filter);
	struct place place = {.row = TITLE_ROWS, .width = list_width()};
	draw(browser, place, label);
	place.column = label.size;
	place.width = excess(place.width, label.size);
	place.scrolled = excess(cli_text_width(filter) + 1, place.width);
	return place.column + screen_draw(&browser->screen, place, filter);
}

static struct bytes ending_of_list(const struct browser *browser)
{
	if (browser->list.pid != 0)
		return BYTES("Reading...");
	if (browser->list.failure.size > 0 || feed_count(&browser->list) > 0)
		return buffer_bytes(&browser->list.failure);
	if (browser->query.filter[0] != '\0')
		return BYTES("Nothing matches.");
	return browser->query.kind == LIST_ACTIONS ? BYTES("Nothing has changed.")
						   : BYTES("Nothing is deleted.");
}

static enum error draw_list(const struct browser *browser, size_t end_row)
{
	struct place place = {.row = TITLE_ROWS + FILTER_ROWS, .width = list_width()};
	size_t index = browser->list_top;
	for (; index < feed_count(&browser->list) && place.row < end_row; index++) {
		struct entry entry;
		TRY(entry_parse(feed_line(&browser->list, index), &entry));
		place.highlighted = index == browser->selected;
		for (size_t i = 0; i < ENTRY_ROWS && place.row < end_row; i++, place.row++)
			draw(browser, place, entry.lines[i]);
	}
	place.highlighted = false;
	draw_wrapped(browser, place, end_row, ending_of_list(browser));
	return OK;
}

static void draw_preview(const struct browser *browser, size_t end_row)
{
	const struct feed *preview = &browser->preview;
	struct place place = {
		.row = TITLE_ROWS,
		.column = list_width() + 1,
		.width = layout_preview_columns(),
		.scrolled = browser->preview_left,
	};
	for (size_t i = browser->preview_top; i < feed_count(preview) && place.row < end_row; i++) {
		draw(browser, place, feed_line(preview, i));
		place.row++;
	}
	place.scrolled = 0;
	draw_wrapped(browser, place, end_row,
		     preview->pid != 0 ? BYTES("Reading...") : buffer_bytes(&preview->failure));
}

enum error layout_draw(struct browser *browser)
{
	const size_t end_row = TITLE_ROWS + layout_preview_rows(browser);
	const size_t lowest_top = excess(browser->selected + 1, layout_entries_shown(browser));
	browser->list_top = larger(smaller(browser->list_top, browser->selected), lowest_top);
	screen_begin_frame();
	draw_title(browser);
	const size_t cursor = draw_filter(browser);
	TRY(draw_list(browser, end_row));
	screen_draw_divider(TITLE_ROWS, list_width(), end_row - TITLE_ROWS);
	draw_preview(browser, end_row);
	const struct place footer = {
		.row = end_row, .width = screen_columns(), .highlighted = browser->confirming};
	draw_wrapped(browser, footer, screen_rows(),
		     browser->notice.size > 0 ? buffer_bytes(&browser->notice) : BYTES(KEYS));
	screen_end_frame(TITLE_ROWS, cursor);
	return OK;
}
