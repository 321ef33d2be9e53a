/* Looking up users and groups. */
#include "fs/cli/history/names.h"

#include <grp.h>
#include <inttypes.h>
#include <pwd.h>
#include <stdio.h>

#include "store/record.h"

static const char *look_up_user(uint32_t id)
{
	const struct passwd *user = getpwuid(id);
	return user != NULL ? user->pw_name : NULL;
}

static const char *look_up_group(uint32_t id)
{
	const struct group *group = getgrgid(id);
	return group != NULL ? group->gr_name : NULL;
}

static const char *cached_name(struct id_name cache[ID_NAMES_CACHED], uint32_t id,
			       const char *(*look_up)(uint32_t id))
{
	if (id == AUTHOR_UNKNOWN)
		return "-";
	/* The numbers 0 and 1000 are the likeliest pair, so they must not share a slot. */
	struct id_name *slot = &cache[(id + id / 1000) % ID_NAMES_CACHED];
	if (slot->known && slot->id == id)
		return slot->name.text;
	*slot = (struct id_name){.known = true, .id = id};
	const char *name = look_up(id);
	if (name != NULL)
		return escape_shown(bytes_of_string(name), &slot->name);
	(void)snprintf(slot->name.text, sizeof slot->name.text, "%" PRIu32, id);
	return slot->name.text;
}

const char *user_name(struct id_names *names, uint32_t uid)
{
	return cached_name(names->users, uid, look_up_user);
}

const char *group_name(struct id_names *names, uint32_t gid)
{
	return cached_name(names->groups, gid, look_up_group);
}
