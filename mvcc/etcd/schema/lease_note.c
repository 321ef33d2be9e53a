/* A note's name is a word and the lease's ID. That and the TTL are 8 bytes each, big-endian. */
#include "mvcc/etcd/schema/lease_note.h"

#define NOTE_WORD "lease"

struct note_name {
	char word[sizeof NOTE_WORD - 1];
	uint8_t id[sizeof(int64_t)];
};

static struct bytes name_of(struct note_name *name, int64_t id)
{
	memcpy(name->word, NOTE_WORD, sizeof name->word);
	be64_store(name->id, (uint64_t)id);
	return bytes_of(name, sizeof *name);
}

enum error lease_note_save(struct mvcc *mvcc, int64_t id, int64_t seconds)
{
	struct note_name name;
	uint8_t number[sizeof seconds];
	be64_store(number, (uint64_t)seconds);
	return unversioned_write(mvcc,
				 &(struct unversioned){UNVERSIONED_CLUSTER, name_of(&name, id),
						       bytes_of(number, sizeof number), false});
}

enum error lease_note_erase(struct mvcc *mvcc, int64_t id)
{
	struct note_name name;
	return unversioned_write(mvcc, &(struct unversioned){UNVERSIONED_CLUSTER,
							     name_of(&name, id), .erase = true});
}

enum error lease_note_find(struct mvcc *mvcc, int64_t id, int64_t *seconds)
{
	struct note_name name;
	struct buffer stored = {0};
	enum error error = unversioned_get(mvcc, UNVERSIONED_CLUSTER, name_of(&name, id), &stored);
	if (error == OK && stored.size != sizeof *seconds)
		error = ERR_NOT_FOUND;
	if (error == OK)
		*seconds = (int64_t)be64_load(stored.data);
	buffer_free(&stored);
	return error;
}

struct listing {
	lease_visitor *visit;
	void *context;
};

static bool visit_note(void *context, struct bytes name, struct bytes value)
{
	(void)value;
	const struct listing *listing = context;
	if (name.size == sizeof(struct note_name) && bytes_has_prefix(name, BYTES(NOTE_WORD)))
		listing->visit(listing->context,
			       (int64_t)be64_load(name.data + offsetof(struct note_name, id)));
	return true;
}

enum error lease_note_each(struct mvcc *mvcc, lease_visitor *visit, void *context)
{
	return unversioned_each(mvcc, UNVERSIONED_CLUSTER, visit_note,
				&(struct listing){visit, context});
}
