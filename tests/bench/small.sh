#!/bin/bash
# Files of 256 bytes, in operations a second: revfs beside the release and other FUSE daemons, its
# past beside its present, and a read-only mount beside the disk.
# shellcheck source=tests/bench/common.bash
source "$(dirname "$0")/common.bash"
# shellcheck source=tests/bench/columns.bash
source "$ROOT/tests/bench/columns.bash"

# sample_together SUBJECT...
sample_together() {
	local subject
	for subject; do start_subject "$subject"; done
	sample_columns . "$@"
	for subject; do stop_subject "$subject"; done
}

# Each of the close rivals goes first as often as the others.
subjects=("${BUILDS_AND_PACKING[@]}" nullfs passthrough_ll bindfs)
for ((round = 0; round < REPEATS; round++)); do
	sample_together revfs release nullfs
	sample_together release nullfs revfs
	sample_together nullfs revfs release
	start_subject backlog
	start_subject packing
	sample_columns . packing backlog
	sample_columns . backlog packing
	stop_subject packing
	stop_subject backlog
	((round % 2 != 0)) || sample_together passthrough_ll bindfs
done

# sample_reads BUILD NAME DIRECTORY: first reads, so that the daemon has to find each version.
sample_reads() {
	forget "$1"
	sample "$1-$2" "$TOOLS/fsload" get "$1/$3" "$FILES"
}

# The rest reads packed stores, which is how a store spends most of its life.
versions=$(full_or_quick 100000 300)
declare -A past last
start_subject disk
"$TOOLS/fsload" put disk "$FILES" >/dev/null
for build in "${BUILDS[@]}"; do
	start_subject "$build"
	mkdir "$build"/{files,hot}
	"$TOOLS/fsload" put "$build/files" "$FILES" >/dev/null
	past[$build]=$(readlink "$build/@rev/latest")
	"$TOOLS/fsload" put "$build/files" "$FILES" >/dev/null
	"$TOOLS/timed" versions "$build/hot/f" "$versions"
	last[$build]=$(readlink "$build/@rev/latest")
	on_mount "$build" defrag >/dev/null
done
back=$((versions / 3))
for ((round = 0; round < REPEATS; round++)); do
	for build in "${BUILDS[@]}"; do
		sample_reads "$build" live files
		sample_reads "$build" past "@rev/${past[$build]}/files"
		sample "$build-hot-live" "$TOOLS/timed" reread "$build/hot/f" "$versions"
		sample "$build-hot-past" "$TOOLS/timed" reread \
			"$build/@rev/$((${last[$build]} - back))/hot/f" $((versions - back))
	done
done

for option in read-only rev; do
	for build in "${BUILDS[@]}"; do
		unmount_store "$build"
		flag=--$option
		[[ $option != rev ]] || flag+="=${past[$build]}"
		mount_store "$build" "$flag"
		"$TOOLS/fsload" get "$build/files" "$FILES" >/dev/null
	done
	for ((round = 0; round < 3 * REPEATS; round++)); do
		for build in "${BUILDS[@]}"; do
			sample "$build-$option" "$TOOLS/fsload" get "$build/files" "$FILES"
		done
		sample "disk-$option" "$TOOLS/fsload" get disk "$FILES"
	done
done

echo "| $FILES files, operations a second |$(printf ' %s |' "${COLUMNS_OF_WORK[@]}")"
echo "|---|$(printf -- '--:|%.0s' "${COLUMNS_OF_WORK[@]}")"
for subject in "${subjects[@]}"; do
	echo "| $subject |$(for column in "${COLUMNS_OF_WORK[@]}"; do printf ' %s |' "$(figure "$subject-$column")"; done)"
done
echo
for column in "${COLUMNS_OF_WORK[@]}"; do
	target "$column" "revfs-$column" nullfs "nullfs-$column" least 0.85
	best=bindfs
	awk "BEGIN { exit $(median "passthrough_ll-$column") > $(median "bindfs-$column") }" || best=passthrough_ll
	target "$column" "revfs-$column" "$best" "$best-$column" least 1
	beside_release "$column" "$column" least
done
target "read under @rev/N" revfs-past "live tree" revfs-live least 0.9
target "uncached read of one of $versions versions" revfs-hot-past "live tree" revfs-hot-live least 0.9
target "cached read, --read-only" revfs-read-only disk disk-read-only least 0.7
target "cached read, --rev" revfs-rev disk disk-rev least 0.7
beside_release "read of a packed file" live least
beside_release "read under @rev/N" past least
beside_release "uncached read of the last of $versions versions" hot-live least
beside_release "uncached read of one of $versions versions" hot-past least
beside_release "cached read, --read-only" read-only least
beside_release "cached read, --rev" rev least
print_targets
