/* Lining up the columns of a history that is too long to read first. */
#include "fs/cli/history/action_table.h"

#include "fs/cli/common/output.h"
#include "fs/cli/common/terminal.h"
#include "store/base/byte_list.h"
#include "store/base/numbers.h"

#define BATCH_LINES 200
#define PADDED_WIDTH_MAX 24 /* a longer name shifts only its own line */
#define DATE_WIDTH (sizeof "2026-12-21 10:04" - 1)
#define USUAL_PROGRAM_WIDTH 8

static void add_cell(struct action_table *table, enum action_column column)
{
	const struct bytes cell = buffer_bytes(&table->scratch);
	const size_t width = column < COLUMN_COUNT ? cli_text_width(cell) : 0;
	if (column < COLUMN_COUNT && width <= PADDED_WIDTH_MAX)
		table->widths[column] = larger(table->widths[column], width);
	byte_list_add(&table->cells, cell);
	table->cells.failed |= table->scratch.failed;
	buffer_clear(&table->scratch);
}

enum error action_table_add(struct action_table *table, const struct action_summary *summary)
{
	struct buffer *cell = &table->scratch;
	buffer_clear(cell);
	describe_range(summary->facts.first, summary->facts.last, cell);
	add_cell(table, COLUMN_RANGE);
	describe_time(summary->facts.time_ms, table->now_ms, cell);
	add_cell(table, COLUMN_TIME);
	describe_user(table->names, &summary->facts, buffer_bytes(&summary->host), cell);
	add_cell(table, COLUMN_USER);
	describe_name(buffer_bytes(&summary->program), cell);
	add_cell(table, COLUMN_PROGRAM);
	summary_describe(summary, table->coloured, cell);
	add_cell(table, COLUMN_COUNT);
	TRY(buffer_status(&table->cells));
	return ++table->waiting < BATCH_LINES ? OK : action_table_flush(table, true);
}

/* No later line has a revision with more digits than the first waiting one. */
static void leave_room(struct action_table *table)
{
	struct bytes cells = buffer_bytes(&table->cells);
	struct bytes range;
	if (!byte_list_next(&cells, &range))
		return;
	const size_t dots = bytes_find(range, '.');
	const size_t digits = dots < range.size ? range.size - dots - 2 : range.size;
	table->widths[COLUMN_RANGE] = larger(table->widths[COLUMN_RANGE], 2 * digits + 2);
	table->widths[COLUMN_TIME] = larger(table->widths[COLUMN_TIME], DATE_WIDTH);
	table->widths[COLUMN_PROGRAM] = larger(table->widths[COLUMN_PROGRAM], USUAL_PROGRAM_WIDTH);
}

void column_append(enum action_column column, struct bytes cell, size_t width, bool coloured,
		   struct buffer *out)
{
	static const enum colour colours[COLUMN_COUNT] = {COLOUR_YELLOW, COLOUR_DIM, COLOUR_DIM,
							  COLOUR_CYAN};
	buffer_printf(out, "%s", cli_colour(coloured, colours[column]));
	buffer_append(out, cell);
	buffer_printf(out, "%s%*s  ", cli_colour(coloured, COLOUR_RESET),
		      (int)excess(width, cli_text_width(cell)), "");
}

enum error action_table_flush(struct action_table *table, bool more)
{
	struct buffer *out = &table->scratch;
	TRY(buffer_status(&table->cells));
	if (more)
		leave_room(table);
	buffer_clear(out);
	enum action_column column = COLUMN_RANGE;
	for (struct bytes rest = buffer_bytes(&table->cells), cell; byte_list_next(&rest, &cell);) {
		if (column == COLUMN_COUNT) {
			buffer_append(out, cell);
			buffer_append_byte(out, '\n');
			column = COLUMN_RANGE;
			continue;
		}
		column_append(column, cell, table->widths[column], table->coloured, out);
		column++;
	}
	buffer_clear(&table->cells);
	table->waiting = 0;
	TRY(buffer_status(out));
	return cli_write(buffer_bytes(out));
}

void action_table_free(struct action_table *table)
{
	buffer_free(&table->cells);
	buffer_free(&table->scratch);
}
