/* What check makes of stores whose checksums are all right and whose meaning is not. */
#include <inttypes.h>

#include "tests/unit/store_fixture.h"

#include "mvcc/change.h"
#include "mvcc/check.h"

struct sample {
	struct store_fixture *fixture;
	struct store_batch batch;
	struct record records[3]; /* /a at revisions 2, 3 and 4; the last is large */
	struct buffer findings;
};

static void put(struct mvcc *mvcc, struct bytes value)
{
	const struct operation put = {.range.key = BYTES("/a"), .value = value_of_bytes(value)};
	struct outcome outcome;
	assert_int_equal(mvcc_apply(mvcc,
				    &(struct change){.operations = &put, .operation_count = 1},
				    &outcome),
			 OK);
}

static enum error keep_record(void *context, const struct stored_row *row)
{
	struct record *record = &((struct sample *)context)->records[row->record.at.main - 2];
	*record = row->record;
	record->key = BYTES("/a");
	record->value.data = record->value.blob == 0 ? BYTES("x").data : NULL;
	return OK;
}

static int make_sample(void **state)
{
	static const uint8_t large[2 * VALUE_INLINE_MAX] = {1};
	struct mvcc *mvcc;
	assert_int_equal(fixture_on_disk(state), 0);
	struct sample *sample = test_calloc(1, sizeof *sample);
	sample->fixture = *state;
	*state = sample;
	fixture_close(sample->fixture);
	MUST(mvcc_open(&(struct mvcc_config){.store = sample->fixture->config}, &mvcc));
	put(mvcc, BYTES("x"));
	put(mvcc, BYTES("x"));
	put(mvcc, bytes_of(large, sizeof large));
	assert_int_equal(check_each_row(mvcc_store(mvcc), TABLE_REVISIONS, keep_record, sample),
			 OK);
	return mvcc_close(mvcc) != OK;
}

static int remove_sample(void **state)
{
	struct sample *sample = *state;
	*state = sample->fixture;
	store_batch_free(&sample->batch);
	buffer_free(&sample->findings);
	test_free(sample);
	return fixture_end(state);
}

static void note_hurt(void *context, const struct check_finding *finding)
{
	buffer_append(context, finding->key);
	buffer_printf(context, "@%" PRId64 " %s\n", finding->revision, finding->message);
}

/* Writes the batch and the records, as the test has changed them, and checks the store. */
static const char *findings_of(struct sample *sample)
{
	struct check_summary summary;
	struct store *store;
	struct buffer stored = {0};
	uint64_t ticket;
	for (size_t i = 0; i < COUNT_OF(sample->records); i++) {
		const struct row_key key = row_key_of(sample->records[i].at, false);
		buffer_clear(&stored);
		record_encode(&sample->records[i], &stored);
		if (sample->records[i].key.size > 0)
			store_batch_put(&sample->batch, TABLE_REVISIONS, row_key_bytes(&key),
					buffer_bytes(&stored));
		else
			store_batch_delete(&sample->batch, TABLE_REVISIONS, row_key_bytes(&key));
	}
	buffer_free(&stored);
	assert_int_equal(store_open(&(struct store_config){.path = sample->fixture->path}, &store),
			 OK);
	assert_int_equal(store_write(store, &sample->batch, &ticket), OK);
	assert_int_equal(store_close(store), OK);
	const struct check_job job = {.report = note_hurt, .context = &sample->findings};
	assert_int_equal(mvcc_check(sample->fixture->path, &job, &summary), OK);
	assert_int_equal(summary.finding_count > 0, sample->findings.size > 0);
	return buffer_string(&sample->findings);
}

static void a_sound_store_has_no_findings(void **state)
{
	assert_string_equal(findings_of(*state), "");
}

static void a_version_out_of_turn_is_named(void **state)
{
	struct sample *sample = *state;
	sample->records[2].version = 2;
	assert_string_equal(findings_of(sample),
			    "/a@4 it does not follow from the version before it\n");
}

static void a_time_that_falls_is_named(void **state)
{
	struct sample *sample = *state;
	sample->records[1].time_ms = 1;
	assert_string_equal(findings_of(sample),
			    "/a@3 its time is before that of an earlier revision\n");
}

static void a_missing_record_is_noticed(void **state)
{
	struct sample *sample = *state;
	sample->records[1].key = BYTES("");
	assert_non_null(strstr(findings_of(sample), "it has 2 records and should have 3"));
}

static void a_blob_that_is_gone_is_named_by_its_version(void **state)
{
	struct sample *sample = *state;
	store_batch_release(&sample->batch, sample->records[2].value.blob);
	assert_non_null(strstr(findings_of(sample), "/a@4 some of its bytes cannot be read"));
}

static void a_blob_that_could_never_be_freed_is_noticed(void **state)
{
	struct sample *sample = *state;
	store_batch_retain(&sample->batch, sample->records[2].value.blob);
	assert_non_null(strstr(findings_of(sample), "counts 2 references, and has 1"));
}

static void a_damaged_note_is_noticed(void **state)
{
	struct sample *sample = *state;
	store_batch_put(&sample->batch, TABLE_UNVERSIONED, BYTES("\1name"),
			BYTES("no checksum of its own"));
	assert_non_null(strstr(findings_of(sample), "a value that has no history is damaged"));
}

#define SAMPLE_TEST(test) cmocka_unit_test_setup_teardown(test, make_sample, remove_sample)

int main(void)
{
	const struct CMUnitTest tests[] = {
		SAMPLE_TEST(a_sound_store_has_no_findings),
		SAMPLE_TEST(a_version_out_of_turn_is_named),
		SAMPLE_TEST(a_time_that_falls_is_named),
		SAMPLE_TEST(a_missing_record_is_noticed),
		SAMPLE_TEST(a_blob_that_is_gone_is_named_by_its_version),
		SAMPLE_TEST(a_blob_that_could_never_be_freed_is_noticed),
		SAMPLE_TEST(a_damaged_note_is_noticed),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
