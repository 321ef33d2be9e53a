/* The names of the tables. They are part of the format. */
#include "store/engine/table.h"

const char *table_name(enum table table)
{
	static const char *const names[ENGINE_TABLES] = {
		[TABLE_META] = "meta",	   [TABLE_REVISIONS] = "revisions",
		[TABLE_CHUNKS] = "chunks", [TABLE_LEASES] = "leases",
		[TABLE_TAGS] = "tags",	   [TABLE_UNVERSIONED] = "notes",
		[TABLE_HASHES] = "hashes", [TABLE_INDEX] = "index",
		[TABLE_LINKS] = "links",   [TABLE_STATE] = "state",
	};
	return names[table];
}
