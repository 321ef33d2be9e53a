/*
 * Finding the names of a hard-linked file.
 *
 * 1. The names of a file are the keys whose records have the same file_id and file revision.
 * 2. Usually they are all put in one revision, and are found next to each other in it.
 * 3. A record with `linked_since` belongs with the records of that revision, so a link or an unlink
 *    need not put them all again. TABLE_LINKS lists such records, for as long as they are kept.
 * 4. The latest of them has the file's ctime and its number of links. In all else they are equal.
 * 5. The table only saves time. If it lacks a row, or one is damaged, history is searched instead.
 */
#pragma once

#include "mvcc/view.h"

/* The revision that last put all the names of the record's file. */
static inline int64_t record_file_revision(const struct record *record)
{
	return record->linked_since != 0 ? record->linked_since : record->at.main;
}

/*
 * The rest is for mvcc/. Makes `names` a byte list of the keys that were put as the file in its
 * record's revision, whatever has become of them.
 */
enum error links_find_in_revision(struct mvcc *mvcc, const struct record *file,
				  struct buffer *names);

/* As view_links, for a record that has `linked_since`. */
enum error links_visit_listed(struct mvcc *mvcc, struct view *view, const struct record *file,
			      record_visitor *visit, void *context);

/*
 * These need the keyspace's lock. They add to its batch the row that lists a record, and the
 * deletion of that row, if the record has one.
 */
enum error links_list(struct mvcc *mvcc, const struct record *record);
enum error links_unlist(struct mvcc *mvcc, struct revision at);
