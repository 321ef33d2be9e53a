/* The table of verbs. */
#include "fs/commands/table.h"

#include <strings.h>

#include "fs/text/words.h"

static const struct verb *const verb_families[] = {
	store_verbs, history_verbs, txn_verbs,	action_verbs,
	kv_verbs,    copy_verbs,    etcd_verbs, retention_verbs,
};

const struct verb *verb_find(struct bytes name)
{
	for (size_t i = 0; i < COUNT_OF(verb_families); i++)
		for (const struct verb *verb = verb_families[i]; verb->name != NULL; verb++)
			if (text_is(name, verb->name))
				return verb;
	return NULL;
}

void verbs_of_ctl(struct bytes prefix, struct buffer *names)
{
	const char *separator = "";
	for (size_t i = 0; i < COUNT_OF(verb_families); i++) {
		for (const struct verb *verb = verb_families[i]; verb->name != NULL; verb++) {
			if (!verb->in_ctl || prefix.size > strlen(verb->name) ||
			    (prefix.size > 0 &&
			     strncasecmp(verb->name, (const char *)prefix.data, prefix.size) != 0))
				continue;
			buffer_printf(names, "%s%s", separator, verb->name);
			separator = ", ";
		}
	}
}
