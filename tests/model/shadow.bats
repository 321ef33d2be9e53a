#!/usr/bin/env bats
# Seeded random operations on a mount and in a plain directory. `shadow --help` has the longer runs.

load ../helpers
load ../etcd

teardown() {
	common_teardown
	etcd_stop
}

# shadow ROUNDS [OPTION...]: SEED and ROUNDS in the environment choose other rounds, or more.
shadow() {
	"$TOOLS/model/shadow" --seed "${SEED:-1}" --rounds "${ROUNDS:-$1}" "${@:2}" "$WORK/rounds" 3>&-
}

@test "random calls leave the same trees and snapshots as on a plain directory" {
	shadow 4 --only maps,links,holes,remounts,compactions
}

@test "random commits are serializable, and take open files along" {
	shadow 4 --only commits,maps,links,open,unsaved
}

@test "random restores, raw changes and ends of leases lose no write, and show at once" {
	shadow 4 --only restores,raw,leases,maps,links,open,unsaved
}

@test "with no room, a random call changes nothing or is never lost" {
	shadow 4 --only quota,disk,maps,links,remounts
}

@test "all kinds of random operation mix" {
	shadow 7
}

@test "random operations on a cluster leave the same trees as on a plain directory" {
	etcd_start 1 --max-txn-ops=4096 --max-request-bytes=10000000
	shadow 3 --steps 200 --etcd "$ETCD_URLS"
}

@test "a mount that loses bytes fails the round, which names its seed and last operations" {
	cat >lossy <<-END
		#!/bin/sh
		"$REVFS" "\$@" || exit
		[ "\$1" != mount ] || find "\$3" -type f -exec truncate -s 0 {} +
	END
	chmod +x lossy
	REVFS=$WORK/lossy run -1 "$TOOLS/model/shadow" --seed 7 --only links --ignore all rounds 3>&-
	[[ $output == *'revfs unmount mnt'*'seed 7 failed'*'after a remount, the size of'* ]]
	same "$(mounts_under "$WORK" | tr '\0' ' ')" ''
}
