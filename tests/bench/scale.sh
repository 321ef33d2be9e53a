#!/bin/bash
# A store of 200,000 keys with 5 versions of 256 bytes beside etcd with the same, upkeep on it
# under load, and a store ten times its size.
# shellcheck source=tests/bench/common.bash
source "$(dirname "$0")/common.bash"
# shellcheck source=tests/bench/columns.bash
source "$ROOT/tests/bench/columns.bash"

keys=${KEYS:-200000}

# sample_mount NAME STORE KEYS: leaves it mounted at $WORK/NAME.
sample_mount() {
	sample "$1-start" seconds "$REVFS" mount "$WORK/$2" "$WORK/$1"
	sample "$1-memory" anonymous_mb "$(daemon_of "$WORK/$1")"
	grep -qx "keys $3" "$1/@ctl" || die "$2 does not have $3 keys"
	"$TOOLS/fsload" get "$1/d00001" 1000 >/dev/null
}

etcd_start 1 --quota-backend-bytes=8000000000
"$TOOLS/etcd_versions" "$ETCD_URLS" "$keys" 5
sample etcd-disk disk_mb "$ETCD_DIR/1/member/snap/db"
etcdctl --command-timeout=60s snapshot save snapshot.db >/dev/null 2>&1
etcd_kill 1 TERM
# etcd starts on a restored member, so that it has no write-ahead log to read first.
etcd_restore 1 snapshot.db

"$TOOLS/fill_files" base.data "$keys" 5
"$TOOLS/fill_files" tenfold.data $((keys * 10)) 5
sample base-disk disk_mb base.data
for ((round = 0; round < REPEATS; round++)); do
	sample etcd-start seconds etcd_restart 1
	sample etcd-memory anonymous_mb "$(etcd_pid 1)"
	etcd_kill 1 TERM
	sample_mount base base.data "$keys"
	sample_mount tenfold tenfold.data $((keys * 10))
	"$REVFS" unmount base
	"$REVFS" unmount tenfold
done

for ((round = 0; round < REPEATS; round++)); do
	cp -a base.data upkeep.data
	sync -f .
	"$REVFS" mount "$WORK/upkeep.data" "$WORK/upkeep"
	sample quiet "$TOOLS/timed" p99 upkeep/f sleep 2
	sample compacting "$TOOLS/timed" p99 upkeep/f "$REVFS" -C upkeep compact latest
	sample defragmenting "$TOOLS/timed" p99 upkeep/f "$REVFS" -C upkeep defrag
	"$TOOLS/fsload" get upkeep/d00001 1000 >/dev/null
	"$REVFS" unmount upkeep
	rm -r upkeep.data
done

for name in base tenfold; do
	"$REVFS" mount "$WORK/$name.data" "$WORK/$name"
	mkdir "$name/new"
done
for ((round = 0; round < 2 * REPEATS; round++)); do
	for name in base tenfold; do
		sample_columns "$name" "$name" "$name/new"
	done
done

target "mount with $((keys * 5)) versions, s" base-start "etcd's start" etcd-start most 0.2
target "its anonymous memory, MB" base-memory etcd etcd-memory most 0.4
target "its disk, MB" base-disk "etcd's db" etcd-disk most 1
target "p99 of saves while compacting, µs" compacting quiet quiet most 3
target "p99 of saves while defragmenting, µs" defragmenting quiet quiet most 3
target "ten times the store: mount, s" tenfold-start "the smaller" base-start most 12
target "ten times the store: memory, MB" tenfold-memory "the smaller" base-memory most 12
for column in "${COLUMNS_OF_WORK[@]}"; do
	target "ten times the store: $column" "tenfold-$column" "the smaller" "base-$column" least 0.8
done
print_targets
