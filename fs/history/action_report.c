/* The encoding of a report: its kind, its facts and the sizes of its texts, then the texts. */
#include "fs/history/action_report.h"

#define TEXTS_MAX 4

struct header {
	uint64_t kind;
	union {
		struct action_facts action;
		struct net_change_facts change;
	};
	uint32_t sizes[TEXTS_MAX];
};

static void list_texts(struct action_report *report, struct bytes *texts[TEXTS_MAX])
{
	const bool is_change = report->kind == REPORT_CHANGE;
	texts[0] = is_change ? &report->key : &report->program;
	texts[1] = is_change ? &report->path : &report->message;
	texts[2] = is_change ? &report->from_key : &report->host;
	texts[3] = &report->from_path;
}

void action_report_encode(const struct action_report *report, struct buffer *out)
{
	struct action_report copy = *report;
	struct bytes *texts[TEXTS_MAX];
	struct header header;
	memset(&header, 0, sizeof header);
	header.kind = report->kind;
	if (report->kind == REPORT_CHANGE)
		header.change = report->change;
	else
		header.action = report->action;
	list_texts(&copy, texts);
	for (size_t i = 0; i < TEXTS_MAX; i++)
		header.sizes[i] = (uint32_t)texts[i]->size;
	buffer_append(out, bytes_of(&header, sizeof header));
	for (size_t i = 0; i < TEXTS_MAX; i++)
		buffer_append(out, *texts[i]);
}

bool action_report_decode(struct bytes *input, struct action_report *report)
{
	struct bytes *texts[TEXTS_MAX];
	struct header header;
	if (input->size < sizeof header)
		return false;
	memcpy(&header, input->data, sizeof header);
	*report = (struct action_report){.kind = (enum report_kind)header.kind};
	if (report->kind == REPORT_CHANGE)
		report->change = header.change;
	else
		report->action = header.action;
	list_texts(report, texts);
	struct bytes rest = bytes_after(*input, sizeof header);
	for (size_t i = 0; i < TEXTS_MAX; i++) {
		if (rest.size < header.sizes[i])
			return false;
		*texts[i] = bytes_of(rest.data, header.sizes[i]);
		rest = bytes_after(rest, header.sizes[i]);
	}
	*input = rest;
	return true;
}
