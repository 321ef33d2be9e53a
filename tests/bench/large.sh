#!/bin/bash
# What large files and directories cost in disk space, memory and time.
ROUNDS=3
# shellcheck source=tests/bench/common.bash
source "$(dirname "$0")/common.bash"

appends=$(full_or_quick 300 5)
copied_mib=$(full_or_quick 4096 16)
entries=$(full_or_quick 100000 1000)

store_mb() {
	on_mount "$1" sync >/dev/null
	disk_mb "$1.data"
}

# append BUILD: prints the growth of the store.
append() {
	local first before line
	head -c 32M /dev/urandom >expected
	cp expected "$1/log"
	first=$(readlink "$1/@rev/latest")
	before=$(store_mb "$1")
	for ((line = 1; line <= appends; line++)); do echo "line $line" >>"$1/log"; done
	chmod 600 "$1/log"
	mv "$1/log" "$1/renamed"
	calculate "$(store_mb "$1") - $before"
	for ((line = 1; line <= appends; line++)); do
		echo "line $line" >>expected
		cmp expected "$1/@rev/$((first + line))/log"
		((line % 50 != 0)) || forget "$1"
	done
	cmp expected "$1/renamed"
}

make_hole() {
	local before
	before=$(store_mb "$1")
	truncate -s 20G "$1/hole"
	calculate "$(store_mb "$1") - $before"
}

copy_in_and_out() {
	cp random "$1/large"
	forget "$1"
	cmp random "$1/large"
}

list() {
	(($(find "$1" -mindepth 1 -printf x | wc -c) == $2)) || die "$1 does not list $2 entries"
}

# time_listing NAME ENTRIES: prints the microseconds for each.
time_listing() {
	mount_store "$1"
	calculate "$(seconds list "$1/d00000" "$2") * 1e6 / $2"
	unmount_store "$1"
}

head -c "${copied_mib}M" /dev/zero |
	openssl enc -aes-128-ctr -K "$(printf %032d 0)" -iv "$(printf %032d 0)" >random
for build in "${BUILDS[@]}"; do
	start_subject "$build"
	sample "$build-hole" make_hole "$build"
	sample "$build-appends" append "$build"
	sample "$build-copy" peak_mb "$(daemon_of "$WORK/$build")" copy_in_and_out "$build"
	stop_subject "$build"
done
rm random

for count in "$entries" $((10 * entries)); do
	for build in "${BUILDS[@]}"; do
		fill_store "$build-$count" fill_files "$count" 1 "$count"
		pack_store "$build-$count"
	done
	for ((round = 0; round < REPEATS; round++)); do
		for build in "${BUILDS[@]}"; do
			sample "$build-$count" time_listing "$build-$count" "$count"
		done
	done
	beside_release "listing $count entries: µs for each" "$count" most
done
target "listing $count entries: µs for each" "revfs-$count" "the smaller" "revfs-$entries" most 1.5

limit "$appends appends to 32 MiB, a chmod and a rename: growth, MB" revfs-appends release-appends 32
limit "a hole of 20 GiB: growth, MB" revfs-hole release-hole 0.1
limit "$copied_mib MiB copied in and out: most anonymous memory, MB" revfs-copy release-copy 256
print_limits
echo
print_targets
