/* Bytes as Jansson strings, and Jansson values as text. */
#include "fs/text/json.h"

#include <openssl/evp.h>

#include "fs/text/escape.h"

#define BASE64_BLOCK ((size_t)3 * 1024)

/* Frees `text`. */
static json_t *string_of(struct buffer *text)
{
	const char *string = buffer_string(text);
	json_t *value = string != NULL ? json_stringn_nocheck(string, text->size) : NULL;
	buffer_free(text);
	return value;
}

static json_t *repaired(struct bytes raw, bool *lossy)
{
	struct buffer text = {0};
	*lossy = false;
	while (raw.size > 0) {
		uint32_t character;
		const size_t size = utf8_next(raw, &character);
		buffer_append(&text, size > 0 ? bytes_of(raw.data, size) : BYTES("\xef\xbf\xbd"));
		*lossy |= size == 0;
		raw = bytes_after(raw, size > 0 ? size : 1);
	}
	return string_of(&text);
}

json_t *json_of_bytes(struct bytes raw)
{
	bool lossy;
	return repaired(raw, &lossy);
}

static json_t *json_of_base64(struct bytes raw)
{
	struct buffer text = {0};
	while (raw.size > 0) {
		uint8_t block[BASE64_BLOCK / 3 * 4 + 1];
		const size_t size = raw.size < BASE64_BLOCK ? raw.size : BASE64_BLOCK;
		const int encoded = EVP_EncodeBlock(block, raw.data, (int)size);
		buffer_append(&text, bytes_of(block, (size_t)encoded));
		raw = bytes_after(raw, size);
	}
	return string_of(&text);
}

bool json_put_bytes(json_t *object, const char *name, struct bytes raw)
{
	bool lossy;
	if (json_object_set_new(object, name, repaired(raw, &lossy)) != 0)
		return false;
	if (!lossy)
		return true;
	struct buffer exact_name = {0};
	buffer_printf(&exact_name, "%s_base64", name);
	const char *exact = buffer_string(&exact_name);
	const bool put =
		exact != NULL && json_object_set_new(object, exact, json_of_base64(raw)) == 0;
	buffer_free(&exact_name);
	return put;
}

static int append_piece(const char *piece, size_t size, void *out)
{
	buffer_append(out, bytes_of(piece, size));
	return 0;
}

void json_append_text(const json_t *value, struct buffer *out)
{
	const size_t flags = JSON_COMPACT | JSON_ENSURE_ASCII | JSON_ENCODE_ANY;
	if (value == NULL || json_dump_callback(value, append_piece, out, flags) != 0)
		out->failed = true;
}
