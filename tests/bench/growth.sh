#!/bin/bash
# The same files with ten times the history: the time to mount and read one of them, and the daemon's
# memory after it has read a thousand and their first versions. A cold mount finds none of the
# store's files in the kernel's cache.
# shellcheck source=tests/bench/common.bash
source "$(dirname "$0")/common.bash"

files=$(full_or_quick 20000 1000)

mount_and_read() {
	mount_store "$1"
	cat "$1/d00000/k0000500" >/dev/null
}

# sample_mount NAME warm|cold
sample_mount() {
	if [[ $2 == cold ]]; then evict "$1.data"; else cat "$1.data"/* >/dev/null; fi
	sample "$1-$2-mount" seconds mount_and_read "$1"
	"$TOOLS/fsload" get "$1/d00000" 1000 >/dev/null
	"$TOOLS/fsload" get "$1/@rev/$((files + 1))/d00000" 1000 >/dev/null
	sample "$1-$2-memory" anonymous_mb "$(daemon_of "$WORK/$1")"
	unmount_store "$1"
}

stores=()
for build in "${BUILDS[@]}"; do
	for versions in 5 50; do
		stores+=("$build-$versions")
		fill_store "$build-$versions" fill_files "$files" "$versions"
		pack_store "$build-$versions"
	done
done
for ((round = 0; round < REPEATS; round++)); do
	for store in "${stores[@]}"; do
		sample_mount "$store" cold
		sample_mount "$store" warm
	done
done

echo "$files files with 50 versions each; the smaller store has 5 of each."
echo
for cache in warm cold; do
	for row in 'mount, s' 'memory, MB'; do
		name=$cache-${row%,*}
		target "$cache cache: $row" "revfs-50-$name" "the smaller" "revfs-5-$name" most 2
		beside_release "$cache cache: $row" "50-$name" most
	done
done
print_targets
