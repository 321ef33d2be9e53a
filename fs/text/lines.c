/* Assembling whole lines from writes that may end in the middle of one. */
#include "fs/text/lines.h"

#include "fs/text/limits.h"

static enum error hand_over(struct lines *lines, line_handler *handle, void *context)
{
	enum error error = buffer_status(&lines->unfinished);
	if (error == OK)
		error = handle(context, buffer_bytes(&lines->unfinished));
	buffer_clear(&lines->unfinished);
	return error;
}

enum error lines_take(struct lines *lines, struct bytes data, line_handler *handle, void *context)
{
	while (data.size > 0) {
		if (lines->after_return && data.data[0] == '\n')
			data = bytes_after(data, 1);
		lines->after_return = false;
		const size_t size = bytes_find(bytes_of(data.data, bytes_find(data, '\n')), '\r');
		if (lines->unfinished.size + size > CTL_LINE_MAX) {
			buffer_clear(&lines->unfinished);
			return fail(ERR_TOO_LONG, "a line may have %d bytes at most", CTL_LINE_MAX);
		}
		buffer_append(&lines->unfinished, bytes_of(data.data, size));
		if (size == data.size)
			break;
		lines->after_return = data.data[size] == '\r';
		data = bytes_after(data, size + 1);
		TRY(hand_over(lines, handle, context));
	}
	return lines->unfinished.failed ? hand_over(lines, handle, context) : OK;
}

enum error lines_finish(struct lines *lines, line_handler *handle, void *context)
{
	return lines->unfinished.size > 0 ? hand_over(lines, handle, context) : OK;
}
