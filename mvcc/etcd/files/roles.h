/*
 * A member's users and roles, without their passwords. etcd logs a request before it checks the
 * sender's rights, so replaying the log has to check them too.
 */
#pragma once

#include "mvcc/etcd/files/member.h"
#include "mvcc/index/ordered_map.h"
#include "mvcc/key_range.h"

/* Private to roles.c. */
struct roles {
	bool enforced;
	uint64_t
		revision; /* each change raises it, and outdates the requests that were under way */
	struct ordered_map users;
	struct ordered_map by_name;
};

/* Free them even after a failure. */
enum error roles_load(struct roles *roles, const struct member *member);
void roles_free(struct roles *roles);

/* Call it for every request. It applies one that changes users or roles, unless etcd refuses it. */
enum error roles_apply(struct roles *roles, const Member__Request *request);

/* `access` is READ or WRITE. */
bool roles_permit(const struct roles *roles, const Member__Request *request,
		  Member__Permission__Type access, struct key_range range);
