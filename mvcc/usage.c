/* One pass over the records for each keeper, so that a shared piece goes to the first. */
#include "mvcc/usage.h"

#include <stdlib.h>

#include "mvcc/key_reader.h"
#include "mvcc/revision_search.h"
#include "mvcc/tag.h"
#include "store/usage.h"

struct known_tag {
	int64_t revision;
	size_t name_at; /* in `names` */
	size_t name_size;
};

struct survey {
	struct mvcc *mvcc;
	charge_visitor *visit;
	void *context;
	const struct progress *progress;
	int64_t until;
	struct buffer tags; /* by revision */
	struct buffer names;
	struct buffer points; /* those that thinning keeps, by revision */
	struct piece_tally pieces;
	enum keeper pass;
	bool has_blobs[KEEPER_COUNT]; /* that a later pass has to count */
};

static void add_tag(void *context, struct bytes name, int64_t revision)
{
	struct survey *survey = context;
	const struct known_tag tag = {revision, survey->names.size, name.size};
	buffer_append(&survey->tags, bytes_of(&tag, sizeof tag));
	buffer_append(&survey->names, name);
}

static int compare_tags(const void *a, const void *b)
{
	const struct known_tag *first = a;
	const struct known_tag *second = b;
	if (first->revision != second->revision)
		return first->revision > second->revision ? 1 : -1;
	return (first->name_at > second->name_at) - (first->name_at < second->name_at);
}

static enum error load_tags(struct survey *survey)
{
	TRY(tag_each(survey->mvcc, add_tag, survey));
	TRY(buffer_status(&survey->tags));
	if (survey->tags.size > 0)
		qsort(survey->tags.data, survey->tags.size / sizeof(struct known_tag),
		      sizeof(struct known_tag), compare_tags);
	return buffer_status(&survey->names);
}

static enum error load_points(struct survey *survey)
{
	keyspace_lock(survey->mvcc);
	points_list_kept(survey->mvcc, &survey->points);
	keyspace_unlock(survey->mvcc);
	return buffer_status(&survey->points);
}

/* If any tag shows a version of that revision, this one does. NULL if there is none. */
static const struct known_tag *first_tag_from(const struct survey *survey, int64_t revision)
{
	const struct known_tag *tags = (const void *)survey->tags.data;
	const size_t count = survey->tags.size / sizeof *tags;
	const size_t at = revision_search(tags, count, sizeof *tags,
					  offsetof(struct known_tag, revision), revision);
	return at < count ? &tags[at] : NULL;
}

/* Whether the record is its key's value at that revision. Needs the keyspace's lock. */
static enum error is_shown(struct mvcc *mvcc, const struct record *record, int64_t revision,
			   bool *shown)
{
	struct visible_row visible;
	TRY(reader_find(&(struct reader){.mvcc = mvcc, .revision = revision}, record->key, &visible,
			shown));
	*shown = *shown && revision_compare(visible.version.at, record->at) == 0;
	return OK;
}

/* If any point of thinning shows a version of that revision, this one does. 0 if there is none. */
static int64_t first_point_from(const struct survey *survey, int64_t revision)
{
	const struct point *points = (const void *)survey->points.data;
	const size_t count = survey->points.size / sizeof *points;
	const size_t at = revision_search(points, count, sizeof *points,
					  offsetof(struct point, revision), revision);
	return at < count ? points[at].revision : 0;
}

/* Needs the keyspace's lock. */
static enum error find_keeper(const struct survey *survey, const struct record *record,
			      struct charge *charge)
{
	struct mvcc *mvcc = survey->mvcc;
	bool shown;
	TRY(is_shown(mvcc, record, mvcc_revision(mvcc), &shown));
	charge->keeper = shown ? KEPT_AS_CURRENT : KEPT_AS_HISTORY;
	const int64_t compacted = mvcc_compact_revision(mvcc);
	const struct known_tag *tag = first_tag_from(survey, record->at.main);
	if (shown || tag == NULL || tag->revision >= compacted)
		return OK;
	const int64_t point = first_point_from(survey, record->at.main);
	TRY(is_shown(mvcc, record, point != 0 && point < compacted ? point : compacted, &shown));
	if (shown)
		return OK;
	TRY(is_shown(mvcc, record, tag->revision, &shown));
	if (shown) {
		charge->keeper = KEPT_BY_TAG;
		charge->tag = bytes_of(survey->names.data + tag->name_at, tag->name_size);
	}
	return OK;
}

static enum error charge_record(void *context, const struct record *record, uint64_t size)
{
	struct survey *survey = context;
	const bool is_first_pass = survey->pass == KEPT_AS_CURRENT;
	const bool has_pieces = !piece_tally_has(&survey->pieces, record->value.blob);
	progress_report(survey->progress,
			(uint64_t)(survey->pass * survey->until + record->at.main),
			(uint64_t)(KEEPER_COUNT * survey->until));
	if (!is_first_pass && !has_pieces)
		return OK;
	struct charge charge = {.key = record->key, .size = is_first_pass ? size : 0};
	keyspace_lock(survey->mvcc);
	const enum error error = find_keeper(survey, record, &charge);
	keyspace_unlock(survey->mvcc);
	TRY(error);
	if (charge.keeper <= survey->pass)
		TRY(piece_tally_add(&survey->pieces, record->value.blob, &charge.size));
	else
		survey->has_blobs[charge.keeper] |= has_pieces;
	return charge.size > 0 ? survey->visit(survey->context, &charge) : OK;
}

enum error mvcc_usage(struct mvcc *mvcc, charge_visitor *visit, void *context,
		      const struct progress *progress)
{
	struct survey survey = {.mvcc = mvcc,
				.visit = visit,
				.context = context,
				.progress = progress,
				.until = mvcc_revision(mvcc)};
	enum error error = piece_tally_init(&survey.pieces, mvcc_store(mvcc));
	if (error == OK)
		error = load_tags(&survey);
	if (error == OK)
		error = load_points(&survey);
	for (; error == OK && survey.pass < KEEPER_COUNT; survey.pass++)
		if (survey.pass == KEPT_AS_CURRENT || survey.has_blobs[survey.pass])
			error = usage_scan_records(mvcc_store(mvcc), survey.until, charge_record,
						   &survey);
	piece_tally_free(&survey.pieces);
	buffer_free(&survey.tags);
	buffer_free(&survey.names);
	buffer_free(&survey.points);
	return error;
}
