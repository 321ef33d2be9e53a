/*
 * oracle MOUNTPOINT URL SEED COUNT REMOUNT_COMMAND...
 *
 * Runs COUNT operations on an empty mount and an empty etcd, and ends at the first difference with
 * both transcripts. Otherwise it prints how many of each kind it compared.
 */
#include "tests/oracle/oracle.h"

#include <inttypes.h>
#include <stdlib.h>

#include "fs/cli/common/child.h"

#define SIDES 2

enum tally {
	TALLY_LONE,
	TALLY_TXN,
	TALLY_LEASE,
	TALLY_FILE,
	TALLY_COMPACTION,
	TALLY_HASH,
	TALLY_WATCH,
	TALLY_EVENT_LINES,
	TALLY_REMOUNT,
	TALLY_REFUSED,
	TALLY_COUNT,
};

struct oracle {
	struct dice dice;
	struct side *sides[SIDES]; /* etcd first */
	enum error results[SIDES];
	const char *mountpoint;
	char **remount;
	uint64_t operation;
	struct buffer question;		/* what was asked, for the report of a difference */
	struct buffer watched[WATCHES]; /* a key in the range of each open watch */
	int64_t watch_starts[WATCHES];
	uint64_t tallies[TALLY_COUNT];
};

#define ASK_BOTH(oracle, call, ...)                                                                \
	for (size_t s = 0; s < SIDES; s++)                                                         \
	(oracle)->results[s] =                                                                     \
		explain((oracle)->sides[s],                                                        \
			(oracle)->sides[s]->ops->call((oracle)->sides[s], __VA_ARGS__))

void must(enum error error)
{
	if (error == OK)
		return;
	(void)fprintf(stderr, "oracle: %s\n", error_message(error));
	exit(EXIT_FAILURE);
}

void *allocate(size_t size)
{
	void *block = calloc(1, size);
	if (block == NULL)
		abort();
	return block;
}

static enum error explain(struct side *side, enum error error)
{
	if (error != OK) {
		buffer_clear(&side->transcript);
		buffer_printf(&side->transcript, "error %d: %s\n", error, error_message(error));
	}
	return error;
}

static bool is_refusal(enum error error)
{
	return error == ERR_COMPACTED || error == ERR_FUTURE || error == ERR_NOT_FOUND ||
	       error == ERR_EXISTS || error == ERR_INVALID;
}

/* Ends the program unless the sides agree. Returns whether they took the call. */
static bool agree(struct oracle *oracle, enum tally tally)
{
	const enum error *results = oracle->results;
	struct buffer *etcd = &oracle->sides[0]->transcript;
	struct buffer *mount = &oracle->sides[1]->transcript;
	must(etcd->failed || mount->failed ? ERR_NO_MEMORY : OK);
	/* A transaction with two faults may be refused for either. */
	const bool same =
		results[0] == OK
			? results[1] == OK && bytes_equal(buffer_bytes(etcd), buffer_bytes(mount))
			: is_refusal(results[0]) && is_refusal(results[1]) &&
				  (results[0] == results[1] || tally == TALLY_TXN);
	if (!same) {
		(void)fprintf(stderr,
			      "operation %" PRIu64 " differs:\n%.4000s\netcd:\n%s\nrevfs:\n%s",
			      oracle->operation, buffer_string(&oracle->question),
			      buffer_string(etcd), buffer_string(mount));
		exit(EXIT_FAILURE);
	}
	oracle->tallies[results[0] == OK ? tally : TALLY_REFUSED]++;
	if (oracle->sides[0]->revision > oracle->dice.revision)
		oracle->dice.revision = oracle->sides[0]->revision;
	buffer_clear(etcd);
	buffer_clear(mount);
	buffer_clear(&oracle->question);
	return results[0] == OK;
}

static void try_txn(struct oracle *oracle, const Etcd__TxnRequest *txn, bool lone)
{
	spell_txn(txn, &oracle->question);
	ASK_BOTH(oracle, txn, txn, lone);
	(void)agree(oracle, lone ? TALLY_LONE : TALLY_TXN);
}

static void try_request(struct oracle *oracle, Etcd__Request *request)
{
	Etcd__TxnRequest txn = ETCD__TXN_REQUEST__INIT;
	txn.success = &request;
	txn.n_success = 1;
	try_txn(oracle, &txn, true);
}

static void try_put(struct oracle *oracle, struct bytes key)
{
	Etcd__PutRequest put = ETCD__PUT_REQUEST__INIT;
	Etcd__Request request = ETCD__REQUEST__INIT;
	put.key = binary_of_bytes(key);
	request.put = &put;
	try_request(oracle, &request);
}

static void try_everything(struct oracle *oracle)
{
	Etcd__RangeRequest get = ETCD__RANGE_REQUEST__INIT;
	Etcd__Request request = ETCD__REQUEST__INIT;
	get.key = get.range_end = binary_of_bytes(BYTES("\0"));
	request.range = &get;
	try_request(oracle, &request);
}

static void try_lease(struct oracle *oracle)
{
	const uint64_t rolled = roll(&oracle->dice, LEASE_CALL_COUNT + 2);
	const enum lease_call call =
		rolled < LEASE_CALL_COUNT ? (enum lease_call)rolled : LEASE_GRANT;
	const int64_t id = roll_lease(&oracle->dice);
	buffer_printf(&oracle->question, "lease call %d on %" PRId64, call, id);
	ASK_BOTH(oracle, lease, call, id);
	(void)agree(oracle, TALLY_LEASE);
}

static void try_file(struct oracle *oracle)
{
	char key[] = "/file0";
	key[sizeof key - 2] = (char)('0' + roll(&oracle->dice, 3));
	const struct bytes value = bytes_of_binary(roll_value(&oracle->dice));
	/* Emptying an empty file is no change to a file system, and a revision to etcd. */
	const bool saving = value.size > 0 && roll(&oracle->dice, 2) == 0;
	buffer_printf(&oracle->question, "%s %s", saving ? "save" : "read", key);
	if (saving)
		ASK_BOTH(oracle, save, key, value);
	else
		ASK_BOTH(oracle, load, key);
	(void)agree(oracle, TALLY_FILE);
}

/* etcd 3.4 hashes too much at a revision with no live key, so one is put first. */
static void try_hash(struct oracle *oracle)
{
	try_put(oracle, BYTES("hashed"));
	const int64_t revision = oracle->dice.revision;
	for (uint64_t later = roll(&oracle->dice, 4); later > 0; later--)
		try_txn(oracle, roll_lone_request(&oracle->dice), true);
	buffer_printf(&oracle->question, "hash at %" PRId64, revision);
	ASK_BOTH(oracle, hash, revision);
	(void)agree(oracle, TALLY_HASH);
}

/* A put in its range tells both readers where to stop. */
static void drain_watch(struct oracle *oracle, size_t slot)
{
	struct buffer *key = &oracle->watched[slot];
	if (key->size == 0)
		return;
	do
		try_put(oracle, buffer_bytes(key));
	while (oracle->dice.revision < oracle->watch_starts[slot]);
	buffer_printf(&oracle->question, "the watch from %" PRId64, oracle->watch_starts[slot]);
	ASK_BOTH(oracle, drain, slot, oracle->dice.revision, oracle->dice.compacted);
	const struct buffer *events = &oracle->sides[0]->transcript;
	for (size_t i = 0; oracle->results[0] == OK && i < events->size; i++)
		oracle->tallies[TALLY_EVENT_LINES] += events->data[i] == '\n';
	(void)agree(oracle, TALLY_WATCH);
	buffer_clear(key);
}

static void drain_watches(struct oracle *oracle)
{
	for (size_t slot = 0; slot < WATCHES; slot++)
		drain_watch(oracle, slot);
}

static void try_watch(struct oracle *oracle)
{
	struct dice *dice = &oracle->dice;
	const size_t slot = roll(dice, WATCHES);
	drain_watch(oracle, slot);
	Etcd__WatchRequest__Create watch = ETCD__WATCH_REQUEST__CREATE__INIT;
	do
		roll_range(dice, &watch.key, &watch.range_end);
	while (watch.key.len == 0);
	if (!key_range_holds(key_range_of(watch.key, watch.range_end), bytes_of_binary(watch.key)))
		watch.key = watch.range_end = binary_of_bytes(BYTES("\0"));
	watch.prev_kv = roll(dice, 2) == 0;
	watch.start_revision = roll(dice, 4) == 0 ? 0 : roll_revision(dice);
	must(buffer_set(&oracle->watched[slot], bytes_of_binary(watch.key)));
	oracle->watch_starts[slot] = watch.start_revision;
	ASK_BOTH(oracle, watch, slot, &watch);
	must(oracle->results[0]);
}

/* What a watcher that lags gets to see of a compaction depends on the moment. */
static void try_compaction(struct oracle *oracle)
{
	drain_watches(oracle);
	const int64_t revision = roll_revision(&oracle->dice);
	buffer_printf(&oracle->question, "compaction at %" PRId64, revision);
	ASK_BOTH(oracle, compact, revision);
	if (agree(oracle, TALLY_COMPACTION))
		oracle->dice.compacted = revision;
}

static void remount(struct oracle *oracle)
{
	drain_watches(oracle);
	/* This also shows the revision of the last save, which is then on disk. */
	try_everything(oracle);
	oracle->sides[1]->ops->close(oracle->sides[1]);
	struct child child;
	must(child_open(&child));
	must(child_run(&child, &(struct child_command){.words = oracle->remount}));
	child_close(&child);
	must(child.status == 0 ? OK : fail(ERR_IO, "the remount failed"));
	oracle->sides[1] = mount_side_open(oracle->mountpoint);
	oracle->tallies[TALLY_REMOUNT]++;
	try_everything(oracle);
}

static void try_one(struct oracle *oracle)
{
	const uint64_t kind = roll(&oracle->dice, 1000);
	if (kind < 3)
		remount(oracle);
	else if (kind < 9)
		try_compaction(oracle);
	else if (kind < 19)
		try_watch(oracle);
	else if (kind < 35)
		try_hash(oracle);
	else if (kind < 80)
		try_file(oracle);
	else if (kind < 160)
		try_lease(oracle);
	else if (kind < 400)
		try_txn(oracle, roll_txn(&oracle->dice), false);
	else
		try_txn(oracle, roll_lone_request(&oracle->dice), true);
	dice_release(&oracle->dice);
}

int main(int count, char **words)
{
	static const char *const names[TALLY_COUNT] = {
		"requests", "transactions", "lease_calls", "files",    "compactions",
		"hashes",   "watches",	    "watched",	   "remounts", "refusals",
	};
	must(count > 5 ? OK : fail(ERR_INVALID, "usage: MOUNTPOINT URL SEED COUNT REMOUNT..."));
	struct oracle oracle = {.dice = {.state = strtoull(words[3], NULL, 10), .revision = 1},
				.sides = {etcd_side_open(words[2]), mount_side_open(words[1])},
				.mountpoint = words[1],
				.remount = words + 5};
	const uint64_t operations = strtoull(words[4], NULL, 10);
	for (; oracle.operation < operations; oracle.operation++)
		try_one(&oracle);
	drain_watches(&oracle);
	try_everything(&oracle);
	try_hash(&oracle);
	printf("operations %" PRIu64 "\nrevision %" PRId64 "\n", operations, oracle.dice.revision);
	for (size_t i = 0; i < TALLY_COUNT; i++)
		printf("%s %" PRIu64 "\n", names[i], oracle.tallies[i]);
	for (size_t i = 0; i < SIDES; i++)
		oracle.sides[i]->ops->close(oracle.sides[i]);
	for (size_t i = 0; i < WATCHES; i++)
		buffer_free(&oracle.watched[i]);
	buffer_free(&oracle.question);
	dice_release(&oracle.dice);
	return EXIT_SUCCESS;
}
