#!/usr/bin/env bats
# Importing and mounting the snapshots and data directories of real etcd.

load ../helpers
load ../etcd
load ../crash/campaign

teardown() {
	common_teardown
	etcd_stop
}

etcd_hash() {
	etcdctl endpoint hashkv | cut -d' ' -f2
}

revfs_hash() {
	revfs -C "$MNT" hash | sed -n 's/^hash //p'
}

save_snapshot() {
	etcdctl snapshot save "$1" >/dev/null 2>&1
}

# Revisions 2 to 12: versions, a deleted key, odd keys, a large value, and a tree of some depth.
# One etcd makes the snapshot and the answers for all of the tests that change neither.
setup_file() {
	SAMPLE=$BATS_FILE_TMPDIR
	export SAMPLE
	cd "$SAMPLE" || return
	head -c 700000 /dev/urandom >large
	etcd_start
	{
		etcdctl put /conf/port 80 && etcdctl put /conf/port 443
		etcdctl put /gone soon && etcdctl del /gone
		etcdctl put bare value && etcdctl put $'/odd\377\n' ''
		etcdctl put /large <large
		etcdctl put /leased here --lease "$(etcdctl lease grant 900 | cut -d' ' -f2 | tee lease)"
		"$TOOLS/bench/tools/etcd_versions" "$ETCD_URLS" 100 3
	} >/dev/null
	etcd_hash >etcd-hash
	for revision in 2 4 5 9 12; do
		etcdctl get --from-key '' --rev $revision -w json | sed 's/.*"kvs"//' >keys-$revision
	done
	save_snapshot snapshot.db
	etcd_kill 1 TERM
	cp -r "$ETCD_DIR/1" member-data
	etcd_stop
}

teardown_file() {
	etcd_stop
}

holds_the_sample() {
	same "$(revision)" 12
	same "$(revfs_hash)" "$(<"$SAMPLE/etcd-hash")"
	for revision in 2 4 5 9 12; do
		revfs -C "$MNT" kv get --from-key '' --rev $revision -w json | sed 's/.*"kvs"//' |
			cmp - "$SAMPLE/keys-$revision"
	done
	same "$(cat "$MNT/@rev/2/conf/port" "$MNT/conf/port" "$MNT/@history/gone/4")" 80443soon
	cmp "$SAMPLE/large" "$MNT/large"
}

nothing_is_left() {
	[[ ! -e $STORE && ! -e $WORK/.store.import ]]
}

@test "an import has etcd's revisions, keys and hash, and is a store like any other" {
	same "$(revfs import "$SAMPLE/snapshot.db" "$STORE" 2>&1)" \
		"$(printf '%s\n' 'revision 12' 'compact_revision 0' 'keys 105' 'versions 308' 'leases 1')"
	same "$(stat -c %a "$STORE")" 700
	revfs check "$STORE"
	mount_store
	holds_the_sample
	echo 8080 >"$MNT/conf/port"
	same "$(revision)" 13
	grep -x 'version 3' "$MNT/@meta/conf/port"
}

@test "an imported lease keeps its ID, its TTL and its keys" {
	lease=$(<"$SAMPLE/lease")
	revfs import "$SAMPLE/snapshot.db" "$STORE"
	mount_store
	[[ $(revfs -C "$MNT" kv lease timetolive "$lease" --keys) == *'TTL(900s)'*'[/leased]'* ]]
	revfs -C "$MNT" kv lease revoke "$lease"
	[[ ! -e $MNT/leased ]]
}

@test "a snapshot mounts read-only, and is never modified" {
	cp "$SAMPLE/snapshot.db" .
	before=$(stat -c '%y %z' snapshot.db)
	revfs mount snapshot.db "$MNT" 3>&-
	holds_the_sample
	fails_with 'Read-only file system' touch "$MNT/new"
	unmount_store
	revfs import snapshot.db "$STORE"
	cmp snapshot.db "$SAMPLE/snapshot.db"
	same "$(stat -c '%y %z' snapshot.db)" "$before"
}

@test "a stopped member is read by its directory, or by its file with a word about its log" {
	[[ $(revfs import "$SAMPLE/member-data" "$STORE" 2>&1) == *'uncommitted_entries 0' ]]
	mount_store
	holds_the_sample
	unmount_store
	revfs mount "$SAMPLE/member-data/member/snap/db" "$MNT" 2>said 3>&-
	grep 'write-ahead log are not included' said
	same "$(revfs_hash)" "$(<"$SAMPLE/etcd-hash")"
}

@test "a running member is refused, and an empty or compacted one arrives as it is" {
	etcd_start
	fails_with 'a running etcd has it open' revfs import "$ETCD_DIR/1" "$STORE"
	nothing_is_left
	save_snapshot empty.db
	revfs import empty.db empty | grep -x 'revision 1'

	# The compaction drops the newest row, a tombstone, and the revision must not go back.
	etcdctl put /a 1 && etcdctl put /b 2 && etcdctl del /b && etcdctl compaction --physical 4
	save_snapshot compacted.db
	revfs import compacted.db "$STORE"
	mount_store
	same "$(revision) $(status_of compact_revision) $(ls "$MNT")" '4 4 a'
	etcdctl put /c 3 && revfs -C "$MNT" kv put /c 3
	same "$(revfs_hash)" "$(etcd_hash)"
}

@test "a compaction that etcd had only scheduled is finished" {
	etcd_start 1 --experimental-compaction-batch-limit=1
	"$TOOLS/bench/tools/etcd_versions" "$ETCD_URLS" 100 40
	etcdctl compaction 39
	save_snapshot snapshot.db
	grep -q scheduledCompactRev snapshot.db
	run ! grep -q finishedCompactRev snapshot.db
	revfs import snapshot.db "$STORE"
	revfs check "$STORE"
	mount_store
	same "$(status_of compact_revision) $(status_of versions)" '39 300'
	same "$(revfs_hash)" "$(etcd_hash)"
}

@test "files that revfs wrote to the cluster keep their attributes, and the hash stays etcd's" {
	etcd_start
	revfs mount replica writer --etcd "$ETCD_URLS" 3>&-
	echo one >writer/script
	chmod 750 writer/script
	ln -s script writer/link
	etcdctl put /script two
	revfs unmount writer
	save_snapshot snapshot.db
	revfs mount snapshot.db "$MNT" 3>&-
	same "$(stat -c '%a %u' "$MNT/@rev/2/script" "$MNT/script" | xargs)" "644 $UID 750 $UID"
	same "$(readlink "$MNT/link") $(cat "$MNT/link")" 'script two'
	same "$(revfs_hash)" "$(etcd_hash)"
}

@test "a truncated, damaged or foreign file gets one line, and leaves nothing" {
	head -c 500000 "$SAMPLE/snapshot.db" >truncated.db
	cp "$SAMPLE/snapshot.db" damaged.db
	flip damaged.db /conf/port
	mkfifo fifo.db
	mkdir directory.db
	: >empty.db
	while read -r file cause; do
		run -1 revfs import "$file" "$STORE"
		same "${#lines[@]}" 1
		[[ $output == *"$file"*"$cause"* ]]
		nothing_is_left
	done <<-END
		truncated.db is truncated
		damaged.db SHA-256 does not match
		$SAMPLE/large not an etcd snapshot
		empty.db not an etcd snapshot
		fifo.db not a regular file
		directory.db not an etcd data directory
		missing.db No such file
	END
	fails_with 'is truncated' revfs mount truncated.db "$MNT"
	[[ ! -e $MNT ]]
}

@test "an import takes an empty directory, and never one with something in it" {
	mkdir empty full
	echo mine >full/file
	revfs import "$SAMPLE/snapshot.db" empty/
	revfs check empty
	fails_with 'empty is not empty' revfs import "$SAMPLE/snapshot.db" empty
	fails_with 'full is not empty' revfs import "$SAMPLE/snapshot.db" full
	fails_with 'Not a directory' revfs import "$SAMPLE/snapshot.db" full/file
	same "$(ls -A . full)" "$(printf '%s\n' .: empty full '' full: file)"
}

@test "an import that is killed leaves a whole store or none, and the next one clears up" {
	for ((point = 1; point < 2000; point += 9)); do
		arm kill $point
		shimmed revfs import "$SAMPLE/snapshot.db" "$STORE" && break
		[[ ! -e $STORE ]] ||
			same "$(revfs check "$STORE")" 'sound: revision 12, 105 keys, 308 versions'
		rm -rf "$STORE"
	done
	((point > 20))
	[[ -d $STORE && ! -e $WORK/.store.import ]]
}

@test "an import that is interrupted or finds the disk full leaves nothing" {
	# shellcheck disable=SC2016 # for the inner shell
	fails_with interrupted env --block-signal=TERM bash -c 'kill -TERM $$; exec "$@"' - \
		revfs import "$SAMPLE/snapshot.db" "$STORE"
	nothing_is_left
	small_disk 600K disk
	run -1 revfs import "$SAMPLE/snapshot.db" disk/store
	same "$(ls -A disk)" ''
}

@test "import shows progress on a terminal, and nowhere else" {
	etcd_start
	"$TOOLS/bench/tools/etcd_versions" "$ETCD_URLS" 2000 2
	save_snapshot snapshot.db
	TERM=xterm script -qec 'revfs import snapshot.db shown' /dev/null </dev/null | grep 'importing.*%'
	same "$(revfs import snapshot.db quiet 2>&1 >/dev/null)" ''
}
