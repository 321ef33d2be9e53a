#!/bin/bash
# A mv of a directory of 200,000 files, and the restore that undoes it: how long another file's
# reader has to wait, and what memory the daemon takes and gives back.
ROUNDS=3
# shellcheck source=tests/bench/common.bash
source "$(dirname "$0")/common.bash"

files=$(full_or_quick 200000 2000)
settle=$(full_or_quick 5 1)

# read_during NAME BUILD COMMAND...
read_during() {
	sample "$1-time" seconds sample "$1-wait" "$TOOLS/timed" longest "$2/other/f" "${@:3}"
}

# sample_change BUILD NAME COMMAND...: on a fresh mount, so that no earlier change has left memory.
sample_change() {
	local name=$1-$2 daemon before peak revision
	mount_store "$1"
	daemon=$(daemon_of "$WORK/$1")
	revision=$(readlink "$1/@rev/latest")
	before=$(anonymous_mb "$daemon")
	peak=$(peak_mb "$daemon" read_during "$name" "$1" "${@:3}")
	sleep "$settle"
	sample "$name-peak" calculate "($peak - $before) * 1e6 / 2 ^ 20"
	sample "$name-kept" calculate "($(anonymous_mb "$daemon") - $before) * 1e6 / 2 ^ 20"
	(($(readlink "$1/@rev/latest") == revision + 1)) || die "the $2 was not one revision"
}

# check_files BUILD DIRECTORY GONE
check_files() {
	[[ ! -e $1/$3 ]] || die "$1 still has $3"
	"$TOOLS/fsload" list "$1/$2" "$files" >/dev/null
	"$TOOLS/fsload" get "$1/$2" 1000 >/dev/null
	unmount_store "$1"
}

for build in "${BUILDS[@]}"; do
	fill_store "$build-source" fill_files "$files" 1 "$files"
	mount_store "$build-source"
	mkdir "$build-source/other"
	"$TOOLS/timed" versions "$build-source/other/f" 1
	first=$(readlink "$build-source/@rev/latest")
	unmount_store "$build-source"
	pack_store "$build-source"
done
for ((round = 0; round < REPEATS; round++)); do
	for build in "${BUILDS[@]}"; do
		cp -a "$build-source.data" "$build.data"
		sync -f .
		sample_change "$build" mv mv "$build/d00000" "$build/moved"
		check_files "$build" moved d00000
		sample_change "$build" restore "$(program_of "$build")" -C "$build" restore "$first"
		check_files "$build" d00000 moved
		rm -r "$build.data"
	done
done

for change in mv restore; do
	title="$change of $files files"
	limit "$title: the longest read of another file, ms" {revfs,release}-"$change-wait" 50
	limit "$title: most memory added, MiB" {revfs,release}-"$change-peak" 128
	limit "$title: memory still held $settle s later, MiB" {revfs,release}-"$change-kept" 32
	beside_release "$title, s" "$change-time" most
done
print_limits
echo
print_targets
