#!/bin/bash
# A store of 200,000 keys with 5 versions of 256 bytes beside etcd with the same, upkeep on it
# under load, and a store ten times its size. The stores are as saves leave them, not yet packed.
ROUNDS=3
# shellcheck source=tests/bench/common.bash
source "$(dirname "$0")/common.bash"
# shellcheck source=tests/bench/columns.bash
source "$ROOT/tests/bench/columns.bash"

keys=${KEYS:-$(full_or_quick 200000 2000)}

# sample_mount NAME KEYS: leaves it mounted.
sample_mount() {
	sample "$1-start" seconds mount_store "$1"
	sample "$1-memory" anonymous_mb "$(daemon_of "$WORK/$1")"
	grep -qx "keys $2" "$1/@ctl" || die "$1 does not have $2 keys"
	"$TOOLS/fsload" get "$1/d00001" 1000 >/dev/null
}

# sample_upkeep BUILD
sample_upkeep() {
	local name=$1-upkeep program
	program=$(program_of "$1")
	cp -a "$1-base.data" "$name.data"
	sync -f .
	mount_store "$name"
	sample "$1-quiet" "$TOOLS/timed" p99 "$name/f" sleep "$(full_or_quick 2 0.2)"
	sample "$1-compacting" "$TOOLS/timed" p99 "$name/f" "$program" -C "$name" compact latest
	sample "$1-defragmenting" "$TOOLS/timed" p99 "$name/f" "$program" -C "$name" defrag
	"$TOOLS/fsload" get "$name/d00001" 1000 >/dev/null
	unmount_store "$name"
	rm -r "$name.data"
}

# sample_store NAME KEYS. One store is mounted at a time, so that none packs while another is timed.
sample_store() {
	sample_mount "$1" "$2"
	mkdir "$1/new"
	sample_columns new "$1"
	sample_columns new "$1"
	rmdir "$1/new"
	unmount_store "$1"
}

etcd_start 1 --quota-backend-bytes=8000000000
"$TOOLS/etcd_versions" "$ETCD_URLS" "$keys" 5
sample etcd-disk disk_mb "$ETCD_DIR/1/member/snap/db"
etcdctl --command-timeout=60s snapshot save snapshot.db >/dev/null 2>&1
etcd_kill 1 TERM
# etcd starts on a restored member, so that it has no write-ahead log to read first.
etcd_restore 1 snapshot.db

for build in "${BUILDS[@]}"; do
	fill_store "$build-base" fill_files "$keys" 5
	fill_store "$build-tenfold" fill_files $((keys * 10)) 5
	sample "$build-base-disk" disk_mb "$build-base.data"
done
for ((round = 0; round < REPEATS; round++)); do
	sample etcd-start seconds etcd_restart 1
	sample etcd-memory anonymous_mb "$(etcd_pid 1)"
	etcd_kill 1 TERM
	for build in "${BUILDS[@]}"; do
		sample_upkeep "$build"
		sample_store "$build-base" "$keys"
		sample_store "$build-tenfold" $((keys * 10))
	done
done

target "mount with $((keys * 5)) versions, s" revfs-base-start "etcd's start" etcd-start most 0.2
target "its anonymous memory, MB" revfs-base-memory etcd etcd-memory most 0.4
target "its disk, MB" revfs-base-disk "etcd's db" etcd-disk most 1
target "p99 of saves while compacting, µs" revfs-compacting quiet revfs-quiet most 3
target "p99 of saves while defragmenting, µs" revfs-defragmenting quiet revfs-quiet most 3
target "ten times the store: mount, s" revfs-tenfold-start "the smaller" revfs-base-start most 12
target "ten times the store: memory, MB" revfs-tenfold-memory "the smaller" revfs-base-memory most 12
for column in "${COLUMNS_OF_WORK[@]}"; do
	target "ten times the store: $column" "revfs-tenfold-$column" "the smaller" "revfs-base-$column" least 0.8
done
beside_release "mount with $((keys * 5)) versions, s" base-start most
beside_release "its anonymous memory, MB" base-memory most
beside_release "its disk, MB" base-disk most
beside_release "p99 of saves while compacting, µs" compacting most
beside_release "p99 of saves while defragmenting, µs" defragmenting most
beside_release "ten times the store: mount, s" tenfold-start most
beside_release "ten times the store: memory, MB" tenfold-memory most
for column in "${COLUMNS_OF_WORK[@]}"; do
	beside_release "ten times the store: $column" "tenfold-$column" least
done
print_targets
