/* revfs browse: the keys, and the loop that waits for them and for the two feeds. */
#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <unistd.h>

#include "fs/cli/browse/commands.h"
#include "fs/cli/browse/layout.h"
#include "fs/cli/browse/preview.h"
#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/history/action_reader.h"
#include "fs/cli/history/action_summary.h"
#include "fs/cli/history/report.h"
#include "fs/cli/history/undo.h"
#include "store/base/byte_list.h"
#include "store/base/clock.h"
#include "store/base/numbers.h"

#define CONTROL(letter) ((letter)&0x1f)
#define SCREENS_AHEAD 3	    /* how far a feed is read beyond the top of its pane */
#define SETTLE_MS 40	    /* a frame waits this long for the feeds, so that it does not flicker */
#define RESIZE_CHECK_MS 500 /* in case SIGWINCH comes just before the wait */

struct session {
	struct browser browser;
	struct client client;
	bool list_is_stale;
	bool preview_is_stale;
	bool quit;
};

static bool has_selection(const struct session *session)
{
	return !session->list_is_stale &&
	       session->browser.selected < feed_count(&session->browser.list);
}

static enum error selected_entry(const struct browser *browser, struct entry *entry)
{
	return entry_parse(feed_line(&browser->list, browser->selected), entry);
}

static enum error restart_feeds(struct session *session)
{
	struct browser *browser = &session->browser;
	if (session->list_is_stale) {
		session->list_is_stale = false;
		session->preview_is_stale = true;
		browser->selected = 0;
		TRY(feed_start(&browser->list, entries_produce, &browser->query));
	}
	if (!session->preview_is_stale)
		return OK;
	feed_free(&browser->preview);
	browser->preview_top = browser->preview_left = 0;
	if (!has_selection(session))
		return OK;
	struct preview_query query = {browser->query.mountpoint, browser->query.kind, {0}};
	TRY(selected_entry(browser, &query.entry));
	session->preview_is_stale = false;
	return feed_start(&browser->preview, preview_produce, &query);
}

static enum error ask_to_undo(struct browser *browser)
{
	struct entry entry;
	struct buffer path = {0};
	TRY(selected_entry(browser, &entry));
	unescape_c(entry.path, &path);
	buffer_append(&browser->notice, BYTES("Undo "));
	buffer_append(&browser->notice, entry.name);
	if (path.size > 0) {
		buffer_append(&browser->notice, BYTES(" in "));
		describe_name(buffer_bytes(&path), &browser->notice);
	}
	buffer_append(&browser->notice, BYTES("? [y/N]"));
	browser->notice.failed |= path.failed;
	buffer_free(&path);
	browser->confirming = true;
	/* Pasted text must not be able to answer. */
	screen_drop_keys();
	return buffer_status(&browser->notice);
}

static enum error send_undo(struct session *session, struct buffer *reply)
{
	struct entry entry;
	struct buffer path = {0};
	struct buffer paths = {0};
	char revision[24];
	TRY(selected_entry(&session->browser, &entry));
	(void)snprintf(revision, sizeof revision, "%" PRId64, entry.last);
	unescape_c(entry.path, &path);
	if (path.size > 0)
		byte_list_add(&paths, buffer_bytes(&path));
	const struct undo_order order = {.last = bytes_of_string(revision),
					 .paths = buffer_bytes(&paths)};
	const enum error error = path.failed || paths.failed
					 ? ERR_NO_MEMORY
					 : undo_request(&session->client, &order, reply);
	buffer_free(&path);
	buffer_free(&paths);
	return error;
}

static struct bytes last_line(struct bytes text)
{
	while (bytes_find(text, '\n') + 1 < text.size)
		text = bytes_after(text, bytes_find(text, '\n') + 1);
	return text;
}

/* A refusal, such as a conflict, is shown and does not end the program. */
static enum error undo_selected(struct session *session)
{
	struct browser *browser = &session->browser;
	struct buffer reply = {0};
	TRY(buffer_set(&browser->notice, BYTES("Undoing...")));
	TRY(layout_draw(browser));
	const enum error error = send_undo(session, &reply);
	buffer_clear(&browser->notice);
	if (error == OK) {
		escape_terminal(last_line(buffer_bytes(&reply)), &browser->notice);
	} else {
		buffer_append(&browser->notice, BYTES("revfs: "));
		escape_terminal(bytes_of_string(error_message(error)), &browser->notice);
		buffer_append_byte(&browser->notice, '\n');
	}
	if (error == ERR_CONFLICT)
		escape_terminal(buffer_bytes(&reply), &browser->notice);
	buffer_free(&reply);
	session->list_is_stale = error == OK;
	return buffer_status(&browser->notice);
}

static void select_entry(struct session *session, size_t index)
{
	struct browser *browser = &session->browser;
	index = smaller(index, excess(feed_count(&browser->list), 1));
	session->preview_is_stale |= index != browser->selected;
	browser->selected = index;
}

static void edit_filter(struct session *session, int key)
{
	char *filter = session->browser.query.filter;
	const size_t old_size = strlen(filter);
	size_t size = old_size;
	if (key == PRESSED_BACKSPACE) {
		while (size > 0 && (filter[--size] & 0xc0) == 0x80)
			continue;
	} else if (key == CONTROL('U') || key == PRESSED_ESCAPE) {
		size = 0;
	} else if (key >= ' ' && key <= UINT8_MAX && size < FILTER_SIZE_MAX) {
		filter[size++] = (char)key;
	}
	filter[size] = '\0';
	session->list_is_stale |= size != old_size;
}

/* False if it is not a key that moves. */
static bool take_movement(struct session *session, int key)
{
	struct browser *browser = &session->browser;
	const size_t rows = layout_preview_rows(browser);
	const size_t page = larger(excess(rows, 1), 1);
	const size_t half_width = layout_preview_columns() / 2;
	if (key == PRESSED_UP || key == CONTROL('P'))
		select_entry(session, excess(browser->selected, 1));
	else if (key == PRESSED_DOWN || key == CONTROL('N'))
		select_entry(session, browser->selected + 1);
	else if (key == PRESSED_SHIFT_UP)
		select_entry(session, excess(browser->selected, layout_entries_shown(browser)));
	else if (key == PRESSED_SHIFT_DOWN)
		select_entry(session, browser->selected + layout_entries_shown(browser));
	else if (key == PRESSED_HOME)
		select_entry(session, 0);
	else if (key == PRESSED_PAGE_UP)
		browser->preview_top = excess(browser->preview_top, page);
	else if (key == PRESSED_PAGE_DOWN)
		browser->preview_top = smaller(browser->preview_top + page,
					       excess(feed_count(&browser->preview), rows));
	else if (key == PRESSED_LEFT)
		browser->preview_left = excess(browser->preview_left, half_width);
	else if (key == PRESSED_RIGHT)
		browser->preview_left += half_width;
	else
		return false;
	return true;
}

static enum error take_key(struct session *session, int key)
{
	struct browser *browser = &session->browser;
	const bool confirming = browser->confirming;
	if (key == PRESSED_RESIZE)
		return OK;
	browser->confirming = false;
	buffer_clear(&browser->notice);
	if (confirming)
		return key == 'y' || key == 'Y' ? undo_selected(session) : OK;
	if (key == PRESSED_ENTER)
		return has_selection(session) ? ask_to_undo(browser) : OK;
	if (key == PRESSED_ESCAPE && browser->query.filter[0] == '\0') {
		session->quit = true;
	} else if (key == '\t') {
		browser->query.kind =
			browser->query.kind == LIST_ACTIONS ? LIST_DELETED : LIST_ACTIONS;
		session->list_is_stale = true;
	} else if (key == CONTROL('R')) {
		session->list_is_stale = true;
	} else if (key == CONTROL('L')) {
		screen_forget();
	} else if (!take_movement(session, key)) {
		edit_filter(session, key);
	}
	return OK;
}

static int input_if_wanted(const struct feed *feed, size_t top, size_t shown)
{
	return feed->pid != 0 && feed_count(feed) < top + SCREENS_AHEAD * larger(shown, 1)
		       ? feed->input
		       : -1;
}

/*
 * Waits for a key, and reads the feeds meanwhile. Once there is something new to draw, as `changed`
 * may say already, it waits only a moment for the feeds to fill their panes.
 */
static enum error await_news(struct session *session, bool changed)
{
	struct browser *browser = &session->browser;
	struct feed *const feeds[] = {&browser->list, &browser->preview};
	for (int64_t deadline = clock_steady_ms() + (changed ? SETTLE_MS : RESIZE_CHECK_MS);;) {
		TRY(restart_feeds(session));
		struct pollfd inputs[] = {
			{input_if_wanted(feeds[0], browser->selected,
					 layout_entries_shown(browser)),
			 POLLIN, 0},
			{input_if_wanted(feeds[1], browser->preview_top,
					 layout_preview_rows(browser)),
			 POLLIN, 0},
			{STDIN_FILENO, POLLIN, 0},
		};
		const int64_t left = deadline - clock_steady_ms();
		if (left <= 0 || (changed && inputs[0].fd < 0 && inputs[1].fd < 0))
			return OK;
		if (poll(inputs, COUNT_OF(inputs), (int)left) < 0)
			return errno == EINTR ? OK : fail_errno("cannot wait for a key");
		if ((inputs[2].revents & ~POLLIN) != 0)
			return fail(ERR_IO, "the terminal has gone");
		for (size_t i = 0; i < COUNT_OF(feeds); i++) {
			if (inputs[i].revents == 0)
				continue;
			TRY(feed_read(feeds[i]));
			deadline = earlier_of(deadline, clock_steady_ms() + SETTLE_MS);
			changed = true;
		}
		if (inputs[2].revents != 0)
			return OK;
	}
}

static enum error run_session(struct session *session)
{
	for (bool changed = true; !session->quit;) {
		TRY(await_news(session, changed));
		TRY(layout_draw(&session->browser));
		changed = false;
		for (int key; !session->quit && (key = screen_key()) != PRESSED_NOTHING;) {
			TRY(take_key(session, key));
			changed = true;
		}
	}
	return OK;
}

/* `paths` is scratch space, from which the query borrows. */
static enum error open_place(struct session *session, const char *path, struct buffer *paths)
{
	struct browser *browser = &session->browser;
	TRY(path_refuse_empty(path));
	TRY(client_open(&session->client, path));
	browser->query.mountpoint = session->client.mountpoint;
	if (path != NULL) {
		TRY(action_paths_add(&session->client, path, paths));
		struct bytes list = buffer_bytes(paths);
		(void)byte_list_next(&list, &browser->query.path);
	}
	describe_name(bytes_of_string(path != NULL ? path : session->client.mountpoint),
		      &browser->place);
	return buffer_status(&browser->place);
}

static int run_browse(struct arguments *arguments)
{
	const int status = cli_parse(arguments, NULL, 0, 0, 1);
	if (status != EXIT_DONE)
		return status;
	struct session session = {.list_is_stale = true};
	struct buffer paths = {0};
	enum error error = open_place(&session, arguments->words[0], &paths);
	if (error == OK)
		error = screen_open(&session.browser.screen);
	if (error == OK)
		error = run_session(&session);
	screen_close(&session.browser.screen);
	feed_free(&session.browser.list);
	feed_free(&session.browser.preview);
	buffer_free(&session.browser.place);
	buffer_free(&session.browser.notice);
	buffer_free(&paths);
	client_close(&session.client);
	return cli_finish(error);
}

const struct command command_browse = {
	.name = "browse",
	.summary = "search the history on a full screen, and undo from there",
	.usage = "[PATH]",
	.help = "Lists the actions that changed PATH, or the whole mount, beside their diffs.\n"
		"Typing filters the list: each word must occur in an entry's program, user, time,\n"
		"revisions, message or paths. An undo is limited to PATH, or to the deleted "
		"file.\n\n"
		"  Up, Down      select an entry; with Shift, move by a screen\n"
		"  PgUp, PgDn    scroll the diff; Left and Right scroll it sideways\n"
		"  Tab           switch between actions and deleted files\n"
		"  Enter         undo the entry, after a confirmation\n"
		"  Ctrl-R        read the history again\n"
		"  Esc           clear the filter, or quit",
	.example = "revfs browse /etc",
	.run = run_browse,
};
