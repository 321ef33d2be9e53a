/* The encoding of a report: its facts and the sizes of its texts in native form, then the texts. */
#include "fs/history/change_report.h"

struct header {
	struct change_facts facts;
	uint64_t sizes[3];
};

struct reported_version reported_version_of(const struct fs *fs, const struct record *record)
{
	if (record == NULL || record->tombstone)
		return (struct reported_version){.revision = VERSION_ABSENT};
	const struct file_attrs attrs = version_attrs(fs, record);
	return (struct reported_version){
		.revision = record->at.main,
		.size = attrs.target.size > 0 ? attrs.target.size : record->value.size,
		.mode = attrs.mode,
	};
}

void change_report_encode(const struct change_report *report, struct buffer *out)
{
	const struct header header = {report->facts,
				      {report->key.size, report->path.size, report->line.size}};
	buffer_append(out, bytes_of(&header, sizeof header));
	buffer_append(out, report->key);
	buffer_append(out, report->path);
	buffer_append(out, report->line);
}

bool change_report_decode(struct bytes *input, struct change_report *report)
{
	struct bytes *const texts[] = {&report->key, &report->path, &report->line};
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
	report->facts = header.facts;
	*input = rest;
	return true;
}
