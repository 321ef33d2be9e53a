/* An entry on the channel: its facts and the sizes of its texts in native form, then the texts. */
#include "fs/past/entry.h"

struct header {
	struct entry_facts facts;
	uint64_t sizes[3];
};

struct entry_version entry_version_of(const struct fs *fs, const struct record *record)
{
	if (record == NULL || record->tombstone)
		return (struct entry_version){.revision = VERSION_ABSENT};
	const struct file_attrs attrs = version_attrs(fs, record);
	return (struct entry_version){
		.revision = record->at.main,
		.size = attrs.target.size > 0 ? attrs.target.size : record->value.size,
		.mode = attrs.mode,
	};
}

void entry_encode(const struct entry *entry, struct buffer *out)
{
	const struct header header = {entry->facts,
				      {entry->key.size, entry->path.size, entry->line.size}};
	buffer_append(out, bytes_of(&header, sizeof header));
	buffer_append(out, entry->key);
	buffer_append(out, entry->path);
	buffer_append(out, entry->line);
}

bool entry_decode(struct bytes *input, struct entry *entry)
{
	struct bytes *const texts[] = {&entry->key, &entry->path, &entry->line};
	struct header header;
	if (input->size < sizeof header)
		return false;
	memcpy(&header, input->data, sizeof header);
	struct bytes rest = bytes_after(*input, sizeof header);
	for (size_t i = 0; i < COUNT_OF(texts); i++) {
		if (rest.size < header.sizes[i])
			return false;
		*texts[i] = bytes_of(rest.data, header.sizes[i]);
		rest = bytes_after(rest, header.sizes[i]);
	}
	entry->facts = header.facts;
	*input = rest;
	return true;
}
