/* How a component of a key is encoded as a file name, and a whole key as a path. */
#include "fs/text/paths.h"

#include <openssl/sha.h>

#include "fs/text/limits.h"
#include "mvcc/history.h"

#define ESCAPE BYTES("@%")
/* This never occurs in percent-encoding, so a shortened name cannot be mistaken for a whole one. */
#define SHORTENED "%~"
#define DIGEST_BYTES 16
#define SHORTENED_TAIL (sizeof SHORTENED - 1 + (size_t)2 * DIGEST_BYTES)

static const char hex_digits[] = "0123456789ABCDEF";

bool name_is_special(struct bytes name)
{
	static const char *const names[] = {
		"@at",	"@bare", "@counter", "@ctl", "@diff", "@history", "@inline", "@lease",
		"@log", "@meta", "@metrics", "@rev", "@tag",  "@txn",	  "@watch",
	};
	if (!bytes_has_prefix(name, BYTES("@")))
		return false;
	for (size_t i = 0; i < COUNT_OF(names); i++)
		if (bytes_equal(name, bytes_of_string(names[i])))
			return true;
	return false;
}

static bool is_ordinary(struct bytes component, bool in_root)
{
	if (component.size == 0 || component.size > NAME_SIZE_MAX)
		return false;
	if (bytes_find(component, '\0') < component.size || bytes_has_prefix(component, ESCAPE))
		return false;
	if (bytes_equal(component, BYTES(".")) || bytes_equal(component, BYTES("..")))
		return false;
	return in_root ? !name_is_special(component) : !bytes_equal(component, NAME_OF_VALUE);
}

/* RFC 3986's unreserved characters stand for themselves. */
static size_t encoded_width(uint8_t byte)
{
	const bool letter = (byte | 0x20) >= 'a' && (byte | 0x20) <= 'z';
	const bool digit = byte >= '0' && byte <= '9';
	return letter || digit || byte == '-' || byte == '.' || byte == '_' || byte == '~' ? 1 : 3;
}

/* How many leading bytes of `component` fit into `capacity` bytes once they are encoded. */
static size_t count_fitting(struct bytes component, size_t capacity)
{
	size_t count = 0;
	while (count < component.size && encoded_width(component.data[count]) <= capacity)
		capacity -= encoded_width(component.data[count++]);
	return count;
}

static void append_hex(uint8_t byte, struct buffer *out)
{
	buffer_append_byte(out, (uint8_t)hex_digits[byte >> 4]);
	buffer_append_byte(out, (uint8_t)hex_digits[byte & 15]);
}

/* A cryptographic hash, so that nobody can hide a key behind another's name. */
static void append_digest(struct bytes component, struct buffer *out)
{
	uint8_t digest[SHA256_DIGEST_LENGTH];
	if (SHA256(component.data, component.size, digest) == NULL) {
		out->failed = true;
		return;
	}
	buffer_append(out, BYTES(SHORTENED));
	for (size_t i = 0; i < DIGEST_BYTES; i++)
		append_hex(digest[i], out);
}

void name_of_component(struct bytes component, bool in_root, struct buffer *name)
{
	if (is_ordinary(component, in_root)) {
		buffer_append(name, component);
		return;
	}
	const size_t capacity = NAME_SIZE_MAX - ESCAPE.size;
	const bool whole = count_fitting(component, capacity) == component.size;
	const size_t shown =
		whole ? component.size : count_fitting(component, capacity - SHORTENED_TAIL);
	buffer_append(name, ESCAPE);
	for (size_t i = 0; i < shown; i++) {
		if (encoded_width(component.data[i]) == 1) {
			buffer_append_byte(name, component.data[i]);
		} else {
			buffer_append_byte(name, '%');
			append_hex(component.data[i], name);
		}
	}
	if (!whole)
		append_digest(component, name);
}

/* Decodes up to the first thing that is no percent-encoding, and returns what is left. */
static struct bytes decode(struct bytes text, struct buffer *out)
{
	const struct bytes digits = BYTES("0123456789ABCDEF");
	while (text.size > 0) {
		if (text.data[0] != '%') {
			buffer_append_byte(out, text.data[0]);
			text = bytes_after(text, 1);
			continue;
		}
		const size_t high = text.size >= 3 ? bytes_find(digits, text.data[1]) : digits.size;
		const size_t low = text.size >= 3 ? bytes_find(digits, text.data[2]) : digits.size;
		if (high == digits.size || low == digits.size)
			break;
		buffer_append_byte(out, (uint8_t)(high << 4 | low));
		text = bytes_after(text, 3);
	}
	return text;
}

/* The search for the component that a name stands for. */
struct search {
	struct bytes name;
	bool in_root;
	size_t start; /* of the component, in a key */
	struct buffer encoded;
	struct buffer found;
};

static bool is_spelt_so(struct search *search, struct bytes component)
{
	buffer_clear(&search->encoded);
	name_of_component(component, search->in_root, &search->encoded);
	return bytes_equal(buffer_bytes(&search->encoded), search->name);
}

static size_t try_key(void *context, const struct key_state *state)
{
	struct search *search = context;
	const struct bytes rest = bytes_after(state->key, search->start);
	const struct bytes component = bytes_of(rest.data, bytes_find(rest, '/'));
	if (is_spelt_so(search, component))
		buffer_append(&search->found,
			      bytes_of(state->key.data, search->start + component.size));
	if (search->found.size > 0 || search->found.failed || search->encoded.failed)
		return WALK_STOP;
	return component.size < rest.size ? search->start + component.size + 1 : WALK_NEXT;
}

/* `key` ends in the part of the component that the name shows. */
static enum error find_shortened(struct mvcc *mvcc, struct view *view, struct search *search,
				 struct buffer *key)
{
	struct buffer end = {0};
	struct key_range range;
	struct view *live = NULL;
	enum error error = key_range_of_prefix(buffer_bytes(key), &end, &range);
	if (error == OK)
		error = view_open(mvcc, VIEW_LIVE, 0, &live);
	if (error == OK)
		error = view_walk(live, range, WALK_WITH_DELETED, try_key, search);
	view_close(live);
	if (error == OK && search->found.size == 0 && view != NULL)
		error = view_walk(view, range, WALK_LIVE_KEYS, try_key, search);
	buffer_free(&end);
	TRY(error);
	TRY(buffer_status(&search->found));
	return search->found.size > 0 ? buffer_set(key, buffer_bytes(&search->found))
				      : ERR_NOT_FOUND;
}

enum error component_of_name(struct mvcc *mvcc, struct view *view, struct bytes name, bool in_root,
			     struct buffer *key)
{
	if (name.size > NAME_SIZE_MAX)
		return ERR_NAME_TOO_LONG;
	if (is_ordinary(name, in_root)) {
		buffer_append(key, name);
		return buffer_status(key);
	}
	if (!bytes_has_prefix(name, ESCAPE))
		return ERR_NOT_FOUND;

	struct search search = {.name = name, .in_root = in_root, .start = key->size};
	const struct bytes left = decode(bytes_after(name, ESCAPE.size), key);
	TRY(buffer_status(key));
	const struct bytes component = bytes_after(buffer_bytes(key), search.start);
	if (bytes_find(component, '/') < component.size)
		return ERR_NOT_FOUND;
	enum error error = ERR_NOT_FOUND;
	if (left.size == SHORTENED_TAIL)
		error = find_shortened(mvcc, view, &search, key);
	else if (is_spelt_so(&search, component))
		error = OK;
	if (search.encoded.failed)
		error = ERR_NO_MEMORY;
	buffer_free(&search.encoded);
	buffer_free(&search.found);
	return error;
}

bool prefix_has_bare(struct bytes prefix)
{
	return bytes_equal(prefix, BYTES("/"));
}

bool path_of_key(struct bytes prefix, struct bytes key, struct buffer *path)
{
	bool in_root = bytes_has_prefix(key, prefix);
	if (!in_root && !prefix_has_bare(prefix))
		return false;
	struct bytes rest = in_root ? bytes_after(key, prefix.size) : key;
	if (!in_root)
		buffer_append(path, BYTES("@bare/"));
	else if (rest.size == 0)
		buffer_append(path, BYTES("./"));
	for (; rest.size > 0; in_root = false) {
		const size_t size = bytes_find(rest, '/');
		name_of_component(bytes_of(rest.data, size), in_root, path);
		if (size == rest.size)
			break;
		buffer_append_byte(path, '/');
		rest = bytes_after(rest, size + 1);
	}
	return true;
}
