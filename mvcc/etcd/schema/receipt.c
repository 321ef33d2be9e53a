/*
 * After the random number come name=value words, as in a side key. A text has %XX for each byte
 * that would end its word or trouble a terminal. A word that is unknown is skipped.
 */
#include "mvcc/etcd/schema/receipt.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/random.h>

#include "mvcc/etcd/schema/words.h"

enum number {
	NUMBER_UID,
	NUMBER_LOGIN_UID,
	NUMBER_ACTION,
	NUMBER_KIND,
	NUMBER_ENTRIES,
	NUMBER_UNDID_FIRST,
	NUMBER_UNDID_LAST,
	NUMBER_UNDID_ACTION,
	NUMBER_UNDID_PART,
	NUMBER_COUNT,
};

static const struct number_word numbers[NUMBER_COUNT] = {
	[NUMBER_UID] = {"uid", AUTHOR_UNKNOWN, UINT32_MAX},
	[NUMBER_LOGIN_UID] = {"login_uid", AUTHOR_UNKNOWN, UINT32_MAX},
	[NUMBER_ACTION] = {"action", 0, UINT64_MAX},
	[NUMBER_KIND] = {"kind", ACTION_PROGRAM, ACTION_ADOPT},
	[NUMBER_ENTRIES] = {"entries", 0, UINT64_MAX},
	[NUMBER_UNDID_FIRST] = {"undid_first", 0, REVISION_MAX},
	[NUMBER_UNDID_LAST] = {"undid_last", 0, REVISION_MAX},
	[NUMBER_UNDID_ACTION] = {"undid_action", 0, 1},
	[NUMBER_UNDID_PART] = {"undid_part", 0, 1},
};

static void append_text(struct buffer *out, const char *name, struct bytes text)
{
	if (text.size > 0)
		buffer_printf(out, " %s=", name);
	for (size_t i = 0; i < text.size; i++)
		if (text.data[i] <= ' ' || text.data[i] > '~' || text.data[i] == '%')
			buffer_printf(out, "%%%02X", text.data[i]);
		else
			buffer_append_byte(out, text.data[i]);
}

enum error receipt_encode(const struct receipt *receipt, struct buffer *out)
{
	const struct action_label *label = &receipt->label;
	uint64_t random[2];
	if (getrandom(random, sizeof random, 0) != sizeof random)
		return fail_errno("cannot draw a random number");
	const uint64_t values[NUMBER_COUNT] = {
		[NUMBER_UID] = label->uid,
		[NUMBER_LOGIN_UID] = label->login_uid,
		[NUMBER_ACTION] = receipt->action,
		[NUMBER_KIND] = label->kind,
		[NUMBER_ENTRIES] = label->entries,
		[NUMBER_UNDID_FIRST] = (uint64_t)label->undid.first,
		[NUMBER_UNDID_LAST] = (uint64_t)label->undid.last,
		[NUMBER_UNDID_ACTION] = label->undid.is_action,
		[NUMBER_UNDID_PART] = label->undid.is_partial,
	};
	buffer_printf(out, "%016" PRIx64 "%016" PRIx64, random[0], random[1]);
	append_text(out, "host", label->host);
	append_text(out, "program", label->program);
	number_words_append(numbers, values, NUMBER_COUNT, out);
	append_text(out, "message", label->message);
	return buffer_status(out);
}

/* `memory` has room for all of the value, so earlier texts stay where they are. */
static struct bytes take_text(struct bytes escaped, struct buffer *memory)
{
	const size_t start = memory->size;
	for (size_t i = 0; i < escaped.size; i++) {
		uint8_t byte = escaped.data[i];
		if (byte == '%' && escaped.size - i > 2 && isxdigit(escaped.data[i + 1]) &&
		    isxdigit(escaped.data[i + 2])) {
			const char digits[] = {(char)escaped.data[i + 1], (char)escaped.data[i + 2],
					       '\0'};
			byte = (uint8_t)strtoul(digits, NULL, 16);
			i += 2;
		}
		buffer_append_byte(memory, byte);
	}
	return bytes_after(buffer_bytes(memory), start);
}

/* Any client of the cluster may have written it, so nothing in it is taken on trust. */
enum error receipt_decode(struct bytes value, struct buffer *memory, struct receipt *receipt)
{
	uint64_t values[NUMBER_COUNT];
	struct action_label label = {0};
	if (!number_words_parse(value, numbers, values, NUMBER_COUNT) ||
	    values[NUMBER_KIND] == ACTION_UNLABELLED)
		return ERR_NOT_FOUND;
	TRY(buffer_set(memory, value));
	buffer_clear(memory);
	for (struct bytes name, text; word_take(&value, &name, &text);)
		if (bytes_equal(name, BYTES("host")))
			label.host = take_text(text, memory);
		else if (bytes_equal(name, BYTES("program")))
			label.program = take_text(text, memory);
		else if (bytes_equal(name, BYTES("message")))
			label.message = take_text(text, memory);
	label.kind = (enum action_kind)values[NUMBER_KIND];
	label.uid = (uint32_t)values[NUMBER_UID];
	label.login_uid = (uint32_t)values[NUMBER_LOGIN_UID];
	label.entries = values[NUMBER_ENTRIES];
	label.undid = (struct undo_target){
		(int64_t)values[NUMBER_UNDID_FIRST], (int64_t)values[NUMBER_UNDID_LAST],
		values[NUMBER_UNDID_ACTION] != 0, values[NUMBER_UNDID_PART] != 0};
	*receipt = (struct receipt){values[NUMBER_ACTION], label};
	return label.host.size > 0 ? OK : ERR_NOT_FOUND;
}
