#!/bin/bash
# Files of 256 bytes, in operations a second: revfs beside other FUSE daemons, its past beside its
# present, and a read-only mount beside the disk.
# shellcheck source=tests/bench/common.bash
source "$(dirname "$0")/common.bash"
# shellcheck source=tests/bench/columns.bash
source "$ROOT/tests/bench/columns.bash"

subjects=(revfs nullfs passthrough_ll bindfs)
for ((round = 0; round < REPEATS; round++)); do
	for subject in "${subjects[@]}"; do
		start_subject "$subject"
		sample_columns "$subject" "$subject" "$subject"
		stop_subject "$subject"
	done
done

# sample_reads NAME DIRECTORY FILES: first reads, so that the daemon has to find each version.
sample_reads() {
	forget revfs
	sample "$1" "$TOOLS/fsload" get "$2" "$3"
}

start_subject revfs
start_subject disk
mkdir revfs/{files,hot}
"$TOOLS/fsload" put revfs/files "$FILES" >/dev/null
"$TOOLS/fsload" put disk "$FILES" >/dev/null
past=$(readlink revfs/@rev/latest)
"$TOOLS/fsload" put revfs/files "$FILES" >/dev/null
"$TOOLS/timed" versions revfs/hot/f 100000
last=$(readlink revfs/@rev/latest)
for ((round = 0; round < REPEATS; round++)); do
	sample_reads live revfs/files "$FILES"
	sample_reads past "revfs/@rev/$past/files" "$FILES"
	sample hot-live "$TOOLS/timed" reread revfs/hot/f 100000
	sample hot-past "$TOOLS/timed" reread "revfs/@rev/$((last - 31234))/hot/f" $((100000 - 31234))
done
"$REVFS" unmount revfs

for option in --read-only "--rev=$past"; do
	"$REVFS" mount "$WORK/revfs.data" "$WORK/revfs" "$option" >/dev/null
	"$TOOLS/fsload" get revfs/files "$FILES" >/dev/null
	for ((round = 0; round < 3 * REPEATS; round++)); do
		sample "${option%=*}" "$TOOLS/fsload" get revfs/files "$FILES"
		sample "disk${option%=*}" "$TOOLS/fsload" get disk "$FILES"
	done
	"$REVFS" unmount revfs
done

echo "| $FILES files, operations a second |$(printf ' %s |' "${COLUMNS_OF_WORK[@]}")"
echo "|---|$(printf -- '--:|%.0s' "${COLUMNS_OF_WORK[@]}")"
for subject in "${subjects[@]}"; do
	echo "| $subject |$(for column in "${COLUMNS_OF_WORK[@]}"; do printf ' %s |' "$(figure "$subject-$column")"; done)"
done
echo
for column in "${COLUMNS_OF_WORK[@]}"; do
	target "$column" "revfs-$column" nullfs "nullfs-$column" least 0.8
	best=bindfs
	awk "BEGIN { exit $(median "passthrough_ll-$column") > $(median "bindfs-$column") }" || best=passthrough_ll
	target "$column" "revfs-$column" "$best" "$best-$column" least 1
done
target "read under @rev/N" past "live tree" live least 0.9
target "uncached read of one of 100,000 versions" hot-past "live tree" hot-live least 0.9
target "cached read, --read-only" --read-only disk disk--read-only least 0.7
target "cached read, --rev" --rev disk disk--rev least 0.7
print_targets
