#!/bin/bash
# Saves of 256 bytes that are on disk when they return, beside the release, etcd's puts, btrfs's
# snapshots and git's commits.
# shellcheck source=tests/bench/common.bash
source "$(dirname "$0")/common.bash"

value=$(head -c 192 /dev/urandom | base64 -w 0)
# A gRPC message of 263 bytes: PutRequest{key: "/k", value}.
printf '\0\0\0\1\7\12\2/k\22\200\2%s' "$value" >request

# puts COUNT CLIENTS
puts() {
	local before
	before=$(etcd_revision)
	h2load -n "$1" -c "$2" -d request -H 'content-type: application/grpc' -H 'te: trailers' \
		"$ETCD_URLS/etcdserverpb.KV/Put" | awk '/^finished in/ { print $4 }'
	(($(etcd_revision) == before + $1)) || die "etcd did not take every put"
	[[ $(etcdctl get /k --print-value-only) == "$value" ]] || die "etcd has another value"
}

# saves SUBJECT COUNT WRITERS
saves() {
	local before
	before=$(readlink "$1/@rev/latest")
	"$TOOLS/fsload" putsync "$1" "$2" 256 "$3"
	(($(readlink "$1/@rev/latest") == before + $2)) || die "a save was not one revision"
	# Reading all of them also leaves their names cached, so that no save needs a lookup.
	forget "$1"
	"$TOOLS/fsload" get "$1" "$together" >/dev/null
}

commit_each() {
	local i
	for ((i = 0; i < $1; i++)); do
		echo "$value$SRANDOM" >disk/f
		git -C disk -c core.fsync=all -c user.name=bench -c user.email=bench@example.org commit -qam save
	done
	git -C disk show HEAD:f | cmp - disk/f
}

few=$(full_or_quick 50 3)
alone=$(full_or_quick 1000 100)
together=$(full_or_quick 6400 320)

commits() {
	calculate "$few / $(seconds commit_each "$few")"
}

# take_turns SUBJECT...: short turns, since a virtual machine's speed drifts within seconds.
take_turns() {
	local subject count writers
	for writers in 1 16; do
		count=$((writers == 1 ? alone : together))
		for subject; do
			if [[ $subject == etcd ]]; then
				sample "etcd-$writers" puts "$count" "$writers"
			else
				sample "$subject-$writers" undisturbed "$subject" saves "$subject" "$count" "$writers"
			fi
		done
	done
}

start_with_files() {
	start_subject "$1"
	"$TOOLS/fsload" put "$1" "$together" >/dev/null
}

etcd_start 1 --heartbeat-interval=100 --election-timeout=1000
start_subject disk
git init -q disk
touch disk/f
git -C disk add f
for ((round = 0; round < REPEATS; round++)); do
	start_with_files revfs
	start_with_files release
	take_turns etcd revfs release
	take_turns release revfs etcd
	take_turns revfs etcd release
	take_turns release etcd revfs
	stop_subject revfs
	stop_subject release
	start_with_files backlog
	start_with_files packing
	take_turns packing backlog
	take_turns backlog packing
	stop_subject packing
	stop_subject backlog
	start_subject btrfs
	sample btrfs "$TOOLS/timed" snapshots btrfs $((4 * few))
	stop_subject btrfs
	sample git commits
done

target "durable saves a second, 1 writer" revfs-1 "etcd's puts" etcd-1 least 1.5
target "durable saves a second, 16 writers" revfs-16 "etcd's puts" etcd-16 least 1.5
target "durable saves a second, 1 writer" revfs-1 "btrfs, a snapshot each" btrfs least 1
target "durable saves a second, 1 writer" revfs-1 "git commit" git least 1
beside_release "durable saves a second, 1 writer" 1 least
beside_release "durable saves a second, 16 writers" 16 least
print_targets
