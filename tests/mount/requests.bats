#!/usr/bin/env bats
# Speed is round trips: how many requests each common operation costs.

load ../helpers

COUNT=200

setup() {
	common_setup
	mount_store
	mkdir "$MNT/d"
}

counts() {
	sed -n 's/^revfs_fuse_requests_total{[a-z]*="\([a-z_0-9]*\)"} /\1 /p' "$MNT/@metrics"
}

# cost OPERATION [DIRECTORY]: the requests for each file. Rounding drops those made once a run, and
# FORGET is left out since the kernel sends it when it likes, with nobody waiting.
cost() {
	counts >before
	"$TOOLS/bench/tools/fsload" "$1" "${2:-$MNT/d}" "$COUNT" >/dev/null
	counts | paste before - | awk -v count="$COUNT" '
		$1 !~ /forget/ && (each = int(($4 - $2) / count + 0.5)) { print $1 "=" each }' | sort | xargs
}

@test "creating, overwriting and deleting a file" {
	same "$(cost put)" "create=1 lookup=1 release=1 write=1"
	same "$(cost put)" "open=1 release=1 write=1"
	same "$(cost putsync)" "fsync=1 open=1 release=1 write=1"
	same "$(cost del)" "unlink=1"
}

@test "reading a file, then reading it again" {
	cost put
	remount
	same "$(cost get)" "lookup=1 open=1 read=1 release=1"
	same "$(cost get)" "open=1 release=1"
}

@test "a snapshot costs what the live tree does" {
	cost put
	remount
	same "$(cost get "$MNT/@rev/latest/d")" "$(cost get)"
}

@test "stat asks once, and a listing answers for its files" {
	cost put
	remount
	same "$(cost stat)" "lookup=1"
	same "$(cost stat)" ""
	remount
	same "$(cost list)" ""
}

@test "a read-only mount serves cached files with no request" {
	cost put
	remount --read-only
	cost get
	same "$(cost get)" ""
	same "$(cost stat)" ""
}
