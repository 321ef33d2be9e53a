/* The rules are those of etcd's auth/store.go, down to which requests raise its revision. */
#include "mvcc/etcd/files/roles.h"

#include "mvcc/etcd/schema/messages.h"

#define ROOT BYTES("root") /* the name of both a user and a role */
#define UNBOUNDED BYTES("\0")

struct user {
	struct ordered_map roles; /* of bool, and only the names count */
};

struct permission {
	Member__Permission__Type type;
	size_t key_size;
	struct buffer text; /* the key, a zero byte, and the range's end */
};

struct role {
	struct buffer permissions;
};

static struct permission *permissions_of(const struct role *role, size_t *count)
{
	*count = role->permissions.size / sizeof(struct permission);
	return (struct permission *)(void *)role->permissions.data;
}

static struct key_range range_of(const struct permission *permission)
{
	const struct bytes text = buffer_bytes(&permission->text);
	return (struct key_range){bytes_of(text.data, permission->key_size),
				  bytes_after(text, permission->key_size + 1)};
}

static void free_user(void *user)
{
	ordered_map_free(&((struct user *)user)->roles, NULL);
}

static void free_role(void *role)
{
	size_t count;
	struct permission *permissions = permissions_of(role, &count);
	for (size_t i = 0; i < count; i++)
		buffer_free(&permissions[i].text);
	buffer_free(&((struct role *)role)->permissions);
}

void roles_free(struct roles *roles)
{
	ordered_map_free(&roles->users, free_user);
	ordered_map_free(&roles->by_name, free_role);
}

static enum error add_permission(struct role *role, const Member__Permission *given)
{
	struct permission permission = {.type = given->type, .key_size = given->key.len};
	buffer_append(&permission.text, bytes_of_binary(given->key));
	buffer_append_byte(&permission.text, 0);
	buffer_append(&permission.text, bytes_of_binary(given->range_end));
	if (!permission.text.failed)
		buffer_append(&role->permissions, bytes_of(&permission, sizeof permission));
	if (!permission.text.failed && !role->permissions.failed)
		return OK;
	buffer_free(&permission.text);
	return ERR_NO_MEMORY;
}

static struct user *add_user(struct roles *roles, struct bytes name)
{
	struct user *user = ordered_map_add(&roles->users, name);
	if (user != NULL)
		user->roles = ORDERED_MAP_OF(bool);
	return user;
}

static enum error load_setting(void *context, struct bytes key, struct bytes value)
{
	struct roles *roles = context;
	if (bytes_equal(key, BYTES("authEnabled")))
		roles->enforced = bytes_equal(value, BYTES("\1"));
	if (bytes_equal(key, BYTES("authRevision")) && value.size == sizeof roles->revision)
		roles->revision = be64_load(value.data);
	return OK;
}

static enum error load_user(void *roles, struct bytes name, struct bytes value)
{
	Member__User *stored = member__user__unpack(NULL, value.size, value.data);
	if (stored == NULL)
		return fail(ERR_CORRUPT, "it is damaged: a user does not decode");
	struct user *user = add_user(roles, name);
	bool whole = user != NULL;
	for (size_t i = 0; whole && i < stored->n_roles; i++)
		whole = ordered_map_add(&user->roles, bytes_of_binary(stored->roles[i])) != NULL;
	member__user__free_unpacked(stored, NULL);
	return whole ? OK : ERR_NO_MEMORY;
}

static enum error load_role(void *roles, struct bytes name, struct bytes value)
{
	Member__Role *stored = member__role__unpack(NULL, value.size, value.data);
	if (stored == NULL)
		return fail(ERR_CORRUPT, "it is damaged: a role does not decode");
	struct role *role = ordered_map_add(&((struct roles *)roles)->by_name, name);
	enum error error = role != NULL ? OK : ERR_NO_MEMORY;
	for (size_t i = 0; error == OK && i < stored->n_permissions; i++)
		error = add_permission(role, stored->permissions[i]);
	member__role__free_unpacked(stored, NULL);
	return error;
}

enum error roles_load(struct roles *roles, const struct member *member)
{
	*roles = (struct roles){.revision = 1,
				.users = ORDERED_MAP_OF(struct user),
				.by_name = ORDERED_MAP_OF(struct role)};
	TRY(member_walk(member, "auth", load_setting, roles));
	TRY(member_walk(member, "authUsers", load_user, roles));
	return member_walk(member, "authRoles", load_role, roles);
}

static struct user *find_user(const struct roles *roles, ProtobufCBinaryData name)
{
	return ordered_map_find(&roles->users, bytes_of_binary(name));
}

static struct role *find_role(const struct roles *roles, ProtobufCBinaryData name)
{
	return ordered_map_find(&roles->by_name, bytes_of_binary(name));
}

static bool is_admin(const struct user *user)
{
	return user != NULL && ordered_map_find(&user->roles, ROOT) != NULL;
}

/* The root user and role cannot be taken away while they are needed. */
static bool is_protected(const struct roles *roles, ProtobufCBinaryData name)
{
	return roles->enforced && bytes_equal(bytes_of_binary(name), ROOT);
}

/* Each of these functions raises the revision if it changes anything. */
static enum error create_user(struct roles *roles, ProtobufCBinaryData name)
{
	if (name.len == 0 || find_user(roles, name) != NULL)
		return OK;
	roles->revision++;
	return add_user(roles, bytes_of_binary(name)) != NULL ? OK : ERR_NO_MEMORY;
}

static void delete_user(struct roles *roles, ProtobufCBinaryData name)
{
	struct user *user = find_user(roles, name);
	if (user == NULL || is_protected(roles, name))
		return;
	roles->revision++;
	free_user(user);
	ordered_map_remove(&roles->users, user);
}

static enum error grant_role(struct roles *roles, const Member__UserRole *grant)
{
	struct user *user = find_user(roles, grant->user);
	const struct bytes name = bytes_of_binary(grant->role);
	if (user == NULL || (!bytes_equal(name, ROOT) && find_role(roles, grant->role) == NULL) ||
	    ordered_map_find(&user->roles, name) != NULL)
		return OK;
	roles->revision++;
	return ordered_map_add(&user->roles, name) != NULL ? OK : ERR_NO_MEMORY;
}

static bool take_role_from(struct user *user, ProtobufCBinaryData name)
{
	void *held = ordered_map_find(&user->roles, bytes_of_binary(name));
	if (held != NULL)
		ordered_map_remove(&user->roles, held);
	return held != NULL;
}

static void revoke_role(struct roles *roles, const Member__UserRole *revoke)
{
	struct user *user = find_user(roles, revoke->user);
	if (user != NULL &&
	    !(is_protected(roles, revoke->user) && is_protected(roles, revoke->role)))
		roles->revision += take_role_from(user, revoke->role);
}

static enum error create_role(struct roles *roles, ProtobufCBinaryData name)
{
	if (name.len == 0 || find_role(roles, name) != NULL)
		return OK;
	roles->revision++;
	return ordered_map_add(&roles->by_name, bytes_of_binary(name)) != NULL ? OK : ERR_NO_MEMORY;
}

static void delete_role(struct roles *roles, ProtobufCBinaryData name)
{
	struct role *role = find_role(roles, name);
	struct map_cursor cursor;
	if (role == NULL || is_protected(roles, name))
		return;
	roles->revision++;
	free_role(role);
	ordered_map_remove(&roles->by_name, role);
	for (struct user *user = ordered_map_seek(&roles->users, BYTES(""), &cursor); user != NULL;
	     user = ordered_map_next(&cursor))
		(void)take_role_from(user, name);
}

/* Newer versions of etcd refuse any other, and in older ones it grants nothing. */
static bool is_proper(struct key_range range)
{
	return range.key.size > 0 && (range.end.size == 0 || bytes_equal(range.end, UNBOUNDED) ||
				      bytes_compare(range.key, range.end) < 0);
}

static enum error grant_permission(struct roles *roles, const Member__RoleGrant *grant)
{
	struct role *role = find_role(roles, grant->role);
	const Member__Permission *given = grant->permission;
	if (role == NULL || given == NULL)
		return OK;
	const struct key_range range = key_range_of(given->key, given->range_end);
	roles->revision += is_proper(range);
	size_t count;
	struct permission *held = permissions_of(role, &count);
	size_t at = 0;
	while (at < count && !bytes_equal(range_of(&held[at]).key, range.key))
		at++;
	if (at == count || !bytes_equal(range_of(&held[at]).end, range.end))
		return add_permission(role, given);
	held[at].type = given->type;
	return OK;
}

static void revoke_permission(struct roles *roles, const Member__RoleRevoke *revoke)
{
	struct role *role = find_role(roles, revoke->role);
	if (role == NULL)
		return;
	const struct key_range revoked = key_range_of(revoke->key, revoke->range_end);
	size_t count;
	size_t kept = 0;
	struct permission *held = permissions_of(role, &count);
	for (size_t i = 0; i < count; i++) {
		const struct key_range range = range_of(&held[i]);
		if (bytes_equal(range.key, revoked.key) && bytes_equal(range.end, revoked.end))
			buffer_free(&held[i].text);
		else
			held[kept++] = held[i];
	}
	role->permissions.size = kept * sizeof *held;
	roles->revision += kept < count && is_proper(revoked);
}

enum error roles_apply(struct roles *roles, const Member__Request *request)
{
	const Member__Request__Sender *sender = request->sender;
	/* The sender had its number from a member, which knows better than this count. */
	if (sender != NULL && sender->auth_revision > roles->revision)
		roles->revision = sender->auth_revision;
	if (roles->enforced && (sender == NULL || !is_admin(find_user(roles, sender->user))))
		return OK;
	switch (request->kind_case) {
	case MEMBER__REQUEST__KIND_AUTH_ENABLE:
		roles->enforced |= is_admin(ordered_map_find(&roles->users, ROOT));
		return OK;
	case MEMBER__REQUEST__KIND_AUTH_DISABLE:
		roles->revision += roles->enforced;
		roles->enforced = false;
		return OK;
	case MEMBER__REQUEST__KIND_USER_ADD:
		return create_user(roles, request->user_add->name);
	case MEMBER__REQUEST__KIND_USER_DELETE:
		delete_user(roles, request->user_delete->name);
		return OK;
	case MEMBER__REQUEST__KIND_USER_CHANGE_PASSWORD:
		roles->revision += find_user(roles, request->user_change_password->name) != NULL;
		return OK;
	case MEMBER__REQUEST__KIND_USER_GRANT_ROLE:
		return grant_role(roles, request->user_grant_role);
	case MEMBER__REQUEST__KIND_USER_REVOKE_ROLE:
		revoke_role(roles, request->user_revoke_role);
		return OK;
	case MEMBER__REQUEST__KIND_ROLE_ADD:
		return create_role(roles, request->role_add->name);
	case MEMBER__REQUEST__KIND_ROLE_DELETE:
		delete_role(roles, request->role_delete->name);
		return OK;
	case MEMBER__REQUEST__KIND_ROLE_GRANT_PERMISSION:
		return grant_permission(roles, request->role_grant_permission);
	case MEMBER__REQUEST__KIND_ROLE_REVOKE_PERMISSION:
		revoke_permission(roles, request->role_revoke_permission);
		return OK;
	default:
		return OK;
	}
}

/* Any of the user's permissions for `access` that holds `key`, or NULL. */
static const struct permission *find_holder(const struct roles *roles, const struct user *user,
					    Member__Permission__Type access, struct bytes key)
{
	struct map_cursor cursor;
	for (const void *name = ordered_map_seek(&user->roles, BYTES(""), &cursor); name != NULL;
	     name = ordered_map_next(&cursor)) {
		const struct role *role =
			ordered_map_find(&roles->by_name, ordered_map_key(&user->roles, name));
		size_t count = 0;
		const struct permission *held = role != NULL ? permissions_of(role, &count) : NULL;
		for (size_t i = 0; i < count; i++)
			if ((held[i].type == access ||
			     held[i].type == MEMBER__PERMISSION__TYPE__READWRITE) &&
			    key_range_holds(range_of(&held[i]), key))
				return &held[i];
	}
	return NULL;
}

/* Several permissions may cover a range between them. */
static bool is_covered(const struct roles *roles, const struct user *user,
		       Member__Permission__Type access, struct key_range range)
{
	for (struct bytes next = range.key;;) {
		const struct permission *holder = find_holder(roles, user, access, next);
		if (holder == NULL)
			return false;
		const struct key_range held = range_of(holder);
		if (bytes_equal(held.end, UNBOUNDED))
			return true;
		next = held.end.size > 0 ? held.end : bytes_of(held.key.data, held.key.size + 1);
		if (!key_range_holds(range, next))
			return true;
	}
}

bool roles_permit(const struct roles *roles, const Member__Request *request,
		  Member__Permission__Type access, struct key_range range)
{
	if (!roles->enforced)
		return true;
	if (request->sender == NULL || request->sender->auth_revision < roles->revision)
		return false;
	const struct user *user = find_user(roles, request->sender->user);
	return user != NULL && (is_admin(user) || is_covered(roles, user, access, range));
}
