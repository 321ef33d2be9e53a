#!/bin/bash
# `revfs import` of a snapshot beside etcd's start on the same data: KEYS (200000) keys with VERSIONS
# (5) versions each.
ROUNDS=3
# shellcheck source=tests/bench/common.bash
source "$(dirname "$0")/common.bash"

keys=${KEYS:-$(full_or_quick 200000 1000)} versions=${VERSIONS:-5}

import_snapshot() {
	"$(program_of "$1")" import snapshot.db "$WORK/$1.data" >/dev/null
}

etcd_start 1 --quota-backend-bytes=8000000000
"$TOOLS/etcd_versions" "$ETCD_URLS" "$keys" "$versions"
hash=$(etcdctl --command-timeout=60s endpoint hashkv | cut -d' ' -f2)
etcdctl snapshot save snapshot.db >/dev/null 2>&1
etcd_kill 1 TERM

# etcd starts on a restored member, so that it has no write-ahead log to read first.
etcd_restore 1 snapshot.db

for ((round = 0; round < REPEATS; round++)); do
	sample etcd seconds etcd_restart 1
	etcd_kill 1 TERM
	for build in "${BUILDS[@]}"; do
		rm -rf "$build.data"
		sync -f .
		sample "$build-import" seconds import_snapshot "$build"
		mount_store "$build" --read-only
		on_mount "$build" hash | grep -qw "$hash" ||
			die "the imported store does not have etcd's hash, $hash"
		unmount_store "$build"
	done
done

title="import of $((keys * versions)) versions of 256 bytes, s"
target "$title" revfs-import "etcd's start" etcd most 1
beside_release "$title" import most
print_targets
