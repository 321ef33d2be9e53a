/* Calls of the verb `version`. */
#include "fs/cli/history/version_text.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <xxhash.h>

#include "store/base/numbers.h"

void versions_of_change(const struct action_report *change, struct file_version versions[2])
{
	const bool renamed = change->change.status == CHANGE_RENAMED;
	versions[0] = (struct file_version){renamed ? change->from_key : change->key,
					    change->change.before};
	versions[1] = (struct file_version){change->key, change->change.after};
}

static bool is_kept(const struct file_version *version)
{
	return version->facts.revision > VERSION_ABSENT;
}

static enum error start_fetch(struct client *client, const struct file_version *version)
{
	char revision[24];
	(void)snprintf(revision, sizeof revision, "%" PRId64, version->facts.revision);
	const struct bytes arguments[] = {version->key, bytes_of_string(revision)};
	const struct request request = {"version", arguments, COUNT_OF(arguments), {0}};
	return client_start(client, &request);
}

enum error version_fetch_text(struct client *client, const struct file_version *version,
			      struct buffer *text, enum text_kind *kind)
{
	const struct reported_version *facts = &version->facts;
	buffer_clear(text);
	*kind = TEXT_LINES;
	if (is_kept(version) && !S_ISREG(facts->mode) && !S_ISLNK(facts->mode))
		*kind = TEXT_SPECIAL;
	else if (facts->size > TEXT_SIZE_MAX)
		*kind = TEXT_BINARY;
	if (!is_kept(version) || facts->size == 0 || *kind != TEXT_LINES)
		return OK;
	TRY(start_fetch(client, version));
	for (bool ended = false; !ended && *kind == TEXT_LINES && text->size < facts->size;) {
		const size_t checked = text->size;
		TRY(client_read(client, text, &ended));
		const struct bytes piece = bytes_after(buffer_bytes(text), checked);
		if (bytes_find(piece, '\0') < piece.size)
			*kind = TEXT_BINARY;
	}
	return OK;
}

static bool may_convert(const struct converter *converter, const struct file_version *version)
{
	return converter != NULL && converter->textconv.command != NULL && is_kept(version) &&
	       S_ISREG(version->facts.mode) && version->facts.size <= TEXTCONV_INPUT_MAX;
}

/* `text` is whole, and empty if the converter failed. */
static enum error fetch_converted(struct client *client, struct converter *converter,
				  const struct file_version *version, struct buffer *text,
				  enum text_kind *kind)
{
	bool converted = true;
	buffer_clear(text);
	TRY(start_fetch(client, version));
	for (bool ended = false; !ended;)
		TRY(client_read(client, text, &ended));
	if (textconv_applies(buffer_bytes(text)))
		TRY(converter_apply(converter, version->key, version->facts.revision, text,
				    &converted));
	if (!converted)
		buffer_clear(text);
	*kind = converted && bytes_find(buffer_bytes(text), '\0') == text->size ? TEXT_LINES
										: TEXT_BINARY;
	return OK;
}

enum error versions_fetch_texts(struct client *client, struct converter *converter,
				const struct file_version versions[2], struct buffer texts[2],
				enum text_kind *kind)
{
	*kind = TEXT_LINES;
	for (size_t side = 0; side < 2 && *kind == TEXT_LINES; side++)
		TRY(may_convert(converter, &versions[side])
			    ? fetch_converted(client, converter, &versions[side], &texts[side],
					      kind)
			    : version_fetch_text(client, &versions[side], &texts[side], kind));
	return OK;
}

/* Counts in `window`, and leaves in it only the bytes that may start a later occurrence. */
static void count_in_window(struct buffer *window, struct bytes wanted, uint64_t *count)
{
	struct bytes rest = buffer_bytes(window);
	while (rest.size >= wanted.size) {
		const uint8_t *found = memmem(rest.data, rest.size, wanted.data, wanted.size);
		if (found == NULL)
			break;
		rest = bytes_after(rest, (size_t)(found - rest.data) + wanted.size);
		++*count;
	}
	rest = bytes_after(rest, excess(rest.size, wanted.size - 1));
	if (rest.size > 0)
		memmove(window->data, rest.data, rest.size);
	window->size = rest.size;
}

static enum error count_converted(struct client *client, struct converter *converter,
				  const struct file_version *version, struct bytes wanted,
				  uint64_t *count)
{
	struct buffer text = {0};
	enum text_kind kind;
	const enum error error = fetch_converted(client, converter, version, &text, &kind);
	if (error == OK)
		count_in_window(&text, wanted, count);
	buffer_free(&text);
	return error;
}

enum error version_count(struct client *client, struct converter *converter,
			 const struct file_version *version, struct bytes wanted, uint64_t *count)
{
	*count = 0;
	if (may_convert(converter, version))
		return count_converted(client, converter, version, wanted, count);
	if (!is_kept(version) || version->facts.size < wanted.size)
		return OK;
	struct buffer window = {0};
	uint64_t fetched = 0;
	enum error error = start_fetch(client, version);
	for (bool ended = false; error == OK && !ended && fetched < version->facts.size;) {
		const size_t left_over = window.size;
		error = client_read(client, &window, &ended);
		fetched += window.size - left_over;
		count_in_window(&window, wanted, count);
	}
	buffer_free(&window);
	return error;
}

static enum error hash_version(struct client *client, const struct file_version *version,
			       XXH128_hash_t *hash)
{
	struct buffer piece = {0};
	XXH3_state_t *state = XXH3_createState();
	if (state == NULL)
		return ERR_NO_MEMORY;
	(void)XXH3_128bits_reset(state);
	enum error error = start_fetch(client, version);
	for (bool ended = false; error == OK && !ended; buffer_clear(&piece)) {
		error = client_read(client, &piece, &ended);
		(void)XXH3_128bits_update(state, piece.data, piece.size);
	}
	*hash = XXH3_128bits_digest(state);
	(void)XXH3_freeState(state);
	buffer_free(&piece);
	return error;
}

enum error change_keeps_bytes(struct client *client, const struct action_report *change, bool *kept)
{
	const struct net_change_facts *facts = &change->change;
	*kept = facts->status == CHANGE_ATTRIBUTES;
	if (facts->status != CHANGE_RENAMED || facts->before.size != facts->after.size ||
	    (facts->before.mode & S_IFMT) != (facts->after.mode & S_IFMT))
		return OK;
	struct file_version versions[2];
	XXH128_hash_t hashes[2] = {0};
	versions_of_change(change, versions);
	for (size_t side = 0; side < 2 && facts->after.size > 0; side++)
		TRY(hash_version(client, &versions[side], &hashes[side]));
	*kept = XXH128_isEqual(hashes[0], hashes[1]);
	return OK;
}
