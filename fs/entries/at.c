/* @at/TIME: a symlink to the revision that was current then. */
#include "fs/entries/table.h"
#include "fs/history/revision_lookup.h"
#include "fs/text/timestamp.h"
#include "store/base/clock.h"

static enum error look_up_time(struct virtual_node *directory, struct bytes name,
			       struct node **node)
{
	struct revision_spec spec = {.kind = REVISION_TIME};
	TRY(absent_if_unknown(timestamp_parse(name, clock_wall_ms(), &spec.number)));
	return lookup_revision_link(directory, name, &spec, node);
}

const struct virtual_kind entry_at = {.name = "@at", .lookup = look_up_time, .shared = true};
