#!/usr/bin/env bats
# The same random operations on etcd and on a mount. ORACLE_SEED and ORACLE_OPERATIONS choose others.

load ../helpers
load ../etcd

setup() {
	common_setup
	etcd_start 1
	mount_store
}

teardown() {
	etcd_stop
	common_teardown
}

# Every other restart is a crash: all that the oracle was answered has to be on disk.
restart_mount() {
	if [[ -e $WORK/crash ]]; then
		rm "$WORK/crash"
		local pid
		pid=$(daemon_of "$MNT") && kill -KILL "$pid" || return
		while [[ -e /proc/$pid/fd/0 ]]; do sleep 0.01; done
	else
		touch "$WORK/crash"
		"$REVFS" unmount "$MNT" || return
	fi
	"$REVFS" mount "$STORE" "$MNT"
}

oracle() {
	export -f restart_mount daemon_of
	"$TOOLS/oracle/oracle" "$MNT" "$ETCD_URLS" "${ORACLE_SEED:-1}" "$1" bash -c restart_mount 3>&-
}

@test "every reply, watch stream and hash is etcd's, across compactions, remounts and crashes" {
	oracle "${ORACLE_OPERATIONS:-5000}" >tally
	echo "# $(paste -sd, tally)" >&3
	same "$(wc -l <tally)" 12
	same "$(awk '$2 == 0' tally)" ''
}

@test "the oracle notices a value that differs" {
	etcdctl put stray one
	revfs -C "$MNT" kv put stray two
	fails_with 'differs' oracle 100
}
