/* A delta on the channel: its facts and the sizes of its texts in native form, then the texts. */
#include "fs/history/change_report.h"

struct header {
	struct delta_facts facts;
	uint64_t sizes[3];
};

struct delta_version delta_version_of(const struct fs *fs, const struct record *record)
{
	if (record == NULL || record->tombstone)
		return (struct delta_version){.revision = VERSION_ABSENT};
	const struct file_attrs attrs = version_attrs(fs, record);
	return (struct delta_version){
		.revision = record->at.main,
		.size = attrs.target.size > 0 ? attrs.target.size : record->value.size,
		.mode = attrs.mode,
	};
}

void delta_encode(const struct delta *delta, struct buffer *out)
{
	const struct header header = {delta->facts,
				      {delta->key.size, delta->path.size, delta->line.size}};
	buffer_append(out, bytes_of(&header, sizeof header));
	buffer_append(out, delta->key);
	buffer_append(out, delta->path);
	buffer_append(out, delta->line);
}

bool delta_decode(struct bytes *input, struct delta *delta)
{
	struct bytes *const texts[] = {&delta->key, &delta->path, &delta->line};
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
	delta->facts = header.facts;
	*input = rest;
	return true;
}
