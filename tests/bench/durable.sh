#!/bin/bash
# Saves of 256 bytes that are on disk when they return, beside etcd's puts and git's commits.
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

# saves COUNT WRITERS
saves() {
	local before
	before=$(readlink revfs/@rev/latest)
	"$TOOLS/fsload" putsync revfs "$1" 256 "$2"
	(($(readlink revfs/@rev/latest) == before + $1)) || die "a save was not one revision"
	forget revfs
	"$TOOLS/fsload" get revfs "$1" >/dev/null
}

commit_each() {
	local i
	for ((i = 0; i < $1; i++)); do
		echo "$value$SRANDOM" >disk/f
		git -C disk -c core.fsync=all -c user.name=bench -c user.email=bench@example.org commit -qam save
	done
	git -C disk show HEAD:f | cmp - disk/f
}

commits() {
	seconds commit_each 50 | awk '{ print 50 / $1 }'
}

etcd_start 1 --heartbeat-interval=100 --election-timeout=1000
start_subject revfs
start_subject disk
git init -q disk
touch disk/f
git -C disk add f
"$TOOLS/fsload" put revfs 16000 >/dev/null
for ((round = 0; round < REPEATS; round++)); do
	sample etcd-1 puts 4000 1
	sample revfs-1 saves 4000 1
	sample etcd-16 puts 16000 16
	sample revfs-16 saves 16000 16
	sample git commits
done

target "durable saves a second, 1 writer" revfs-1 "etcd's puts" etcd-1 least 1.5
target "durable saves a second, 16 writers" revfs-16 "etcd's puts" etcd-16 least 1.5
print_targets
echo
echo "\`git commit\` with \`core.fsync=all\` makes $(figure git) such saves a second."
