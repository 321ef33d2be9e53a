#!/bin/bash
# What large files and directories cost in disk space, memory and time.
# shellcheck source=tests/bench/common.bash
source "$(dirname "$0")/common.bash"

store_mib() {
	"$REVFS" -C revfs sync >/dev/null
	du -s -B1 revfs.data | awk '{ print $1 / 2 ^ 20 }'
}

# row WORK FIGURE TARGET
row() {
	printf '| %s | %.1f | %s |\n' "$@"
}

# peak_mib COMMAND...: the most anonymous memory that the daemon has while the command runs.
peak_mib() {
	local daemon
	daemon=$(daemon_of "$WORK/revfs")
	"$@" &
	while kill -0 $! 2>/dev/null; do
		anonymous_mb "$daemon"
		sleep 0.02
	done | awk '$1 > peak { peak = $1 } END { print peak * 1e6 / 2 ^ 20 }'
	wait $!
}

copy_in_and_out() {
	cp random revfs/large
	forget revfs
	cp revfs/large copy
}

echo '| Work | revfs | Target |'
echo '|---|--:|---|'
start_subject revfs
head -c 32M /dev/urandom >expected
cp expected revfs/log
first=$(readlink revfs/@rev/latest)
before=$(store_mib)
for ((line = 1; line <= 300; line++)); do echo "line $line" >>revfs/log; done
chmod 600 revfs/log
mv revfs/log revfs/renamed
row "300 appends to 32 MiB, a chmod and a rename: growth, MiB" \
	"$(awk "BEGIN { print $(store_mib) - $before }")" "under 32"
for ((line = 1; line <= 300; line++)); do
	echo "line $line" >>expected
	cmp expected "revfs/@rev/$((first + line))/log"
	((line % 50 != 0)) || forget revfs
done
cmp expected revfs/renamed

before=$(store_mib)
truncate -s 20G revfs/hole
row "a hole of 20 GiB: growth, MiB" "$(awk "BEGIN { print $(store_mib) - $before }")" none

head -c 4G /dev/zero | openssl enc -aes-128-ctr -K "$(printf %032d 0)" -iv "$(printf %032d 0)" >random
row "4 GiB copied in and out: most anonymous memory, MiB" "$(peak_mib copy_in_and_out)" "under 256"
cmp random copy
rm random copy
stop_subject revfs

list() {
	(($(find "$1" -mindepth 1 -printf x | wc -c) == $2)) || die "$1 does not list $2 entries"
}

for entries in 100000 1000000; do
	"$TOOLS/fill_files" "$entries.data" "$entries" 1 "$entries"
	for ((round = 0; round < REPEATS; round++)); do
		"$REVFS" mount "$WORK/$entries.data" "$WORK/$entries"
		sample "$entries" seconds list "$entries/d00000" "$entries"
		"$REVFS" unmount "$entries"
	done
	row "listing $entries entries: µs for each" \
		"$(awk "BEGIN { print $(median "$entries") * 1e6 / $entries }")" "the same at both sizes"
done
