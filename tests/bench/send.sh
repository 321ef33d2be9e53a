#!/bin/bash
# Bringing a copy up to date, beside `btrfs send -p` and rsync: the time until it is on disk, and
# the bytes that cross the pipe.
ROUNDS=3
# shellcheck source=tests/bench/common.bash
source "$(dirname "$0")/common.bash"

files=$(full_or_quick 20000 200)
megabytes=$(full_or_quick 256 4)
declare -A tree=([revfs]=revfs [btrfs]=btrfs/live [rsync]=disk)
snapshots=0
since=1

copy_revfs() {
	on_mount revfs send --since "$since" | tee >(wc -c >bytes) | "$REVFS" receive copy.data >answer
	read -r _ since <answer
}

copy_btrfs() {
	local parent=()
	((snapshots == 0)) || parent=(-p "btrfs/$snapshots")
	btrfs -q subvolume snapshot -r btrfs/live "btrfs/$((++snapshots))"
	btrfs -q send "${parent[@]}" "btrfs/$snapshots" | tee >(wc -c >bytes) | btrfs -q receive btrfs/copies
	btrfs -q filesystem sync btrfs
}

# With its delta transfer, as between two machines.
copy_rsync() {
	rsync -a --delete --inplace --no-whole-file --stats disk/ rsync-copy |
		awk '/^Total bytes/ { gsub(",", ""); sum += $4 } END { print sum }' >bytes
	sync -f rsync-copy
}

fill() {
	mkdir "$1/small"
	"$TOOLS/fsload" put "$1/small" "$files" >/dev/null
	cp random "$1/large"
}

edit_small() {
	local name
	for name in "${names[@]}"; do echo "round $round" >>"$1/$name"; done
}

edit_large() {
	echo "round $round" | dd of="$1/large" bs=4K seek=$((100 + 50 * round)) conv=notrunc status=none
}

# sample_copies CHANGE
sample_copies() {
	local subject
	for subject in "${!tree[@]}"; do
		"$1" "${tree[$subject]}"
		sync -f "${tree[$subject]}"
		sample "$subject-$1-time" seconds "copy_$subject"
		wait
		sample "$subject-$1-bytes" cat bytes
	done
}

head -c "${megabytes}M" /dev/urandom >random
for subject in revfs btrfs disk; do start_subject "$subject"; done
mkdir btrfs/copies
sample_copies fill
mapfile -t names < <(cd disk && find small -type f | sort | awk 'NR <= 100')
for ((round = 0; round < REPEATS; round++)); do
	# rsync tells by the second whether a file of the same size has changed.
	sleep 1
	sample_copies edit_small
	sample_copies edit_large
done
mount_store copy --read-only
for copy in copy "btrfs/copies/$snapshots" rsync-copy; do
	cmp disk/large "$copy/large" || die "$copy is not up to date"
done

declare -A title=([fill]="the first copy of $files files and one of $megabytes MiB"
	[edit_small]="after edits of 100 small files" [edit_large]="after one edit of the large file")
for change in fill edit_small edit_large; do
	for measure in time:s bytes:bytes; do
		name=$change-${measure%:*}
		bound=1
		[[ $change != fill ]] || bound=2
		target "${title[$change]}, ${measure#*:}" "revfs-$name" 'btrfs send -p' "btrfs-$name" most "$bound"
		target "${title[$change]}, ${measure#*:}" "revfs-$name" rsync "rsync-$name" most "$bound"
	done
done
print_targets
