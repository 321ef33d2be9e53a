/* The digest is SHA-256, so that nobody who can put a value can make it stand for another. */
#include "fs/handlers/conversions.h"

#include <openssl/sha.h>

#define CACHE_SIZE ((size_t)64 << 20)
#define ENTRY_OVERHEAD 160

static void free_text(void *conversion)
{
	buffer_free(&((struct conversion *)conversion)->text);
}

enum error conversion_hold(struct conversions *conversions, struct bytes value,
			   struct conversion **held)
{
	uint8_t digest[SHA256_DIGEST_LENGTH];
	if (conversions->by_digest.item_size == 0) {
		conversions->by_digest = ORDERED_MAP_OF(struct conversion);
		TAILQ_INIT(&conversions->unheld);
	}
	if (SHA256(value.data, value.size, digest) == NULL)
		return fail(ERR_IO, "OpenSSL cannot compute a SHA-256");
	const size_t count = conversions->by_digest.count;
	struct conversion *conversion =
		ordered_map_add(&conversions->by_digest, bytes_of(digest, sizeof digest));
	if (conversion == NULL)
		return ERR_NO_MEMORY;
	if (conversions->by_digest.count > count)
		conversions->size += ENTRY_OVERHEAD;
	else if (conversion->holders == 0)
		TAILQ_REMOVE(&conversions->unheld, conversion, unheld);
	conversion->holders++;
	*held = conversion;
	return OK;
}

void conversion_release(struct conversions *conversions, struct conversion *conversion)
{
	if (--conversion->holders > 0)
		return;
	/* This one stays whatever its size, since a read usually follows a stat. */
	for (struct conversion *oldest; conversions->size > CACHE_SIZE &&
					(oldest = TAILQ_FIRST(&conversions->unheld)) != NULL;) {
		TAILQ_REMOVE(&conversions->unheld, oldest, unheld);
		conversions->size -= ENTRY_OVERHEAD + oldest->text.size;
		free_text(oldest);
		ordered_map_remove(&conversions->by_digest, oldest);
	}
	TAILQ_INSERT_TAIL(&conversions->unheld, conversion, unheld);
}

enum error conversion_complete(struct conversions *conversions, struct conversion *conversion,
			       struct buffer *text)
{
	/* The copy leaves behind the room that reading needed. */
	const enum error error =
		conversion->is_complete ? OK : buffer_set(&conversion->text, buffer_bytes(text));
	if (error == OK && !conversion->is_complete) {
		conversion->is_complete = true;
		conversions->size += conversion->text.size;
	}
	buffer_free(text);
	return error;
}

void conversions_free(struct conversions *conversions)
{
	ordered_map_free(&conversions->by_digest, free_text);
}
