#!/usr/bin/env bats
# A quota and a full disk refuse the open or the write, keep what was accepted, and let the user out.
# The small disks need root.

load ../helpers

teardown() {
	cd / || return
	end_mounts_under "$WORK"
	! mountpoint -q "$WORK/disk" || eventually umount "$WORK/disk"
	common_teardown
}

# small_disk tmpfs|ext4: puts the store on a disk of 16 MiB.
small_disk() {
	if [[ $1 == tmpfs ]]; then
		mkdir disk
		mount -t tmpfs -o size=16m tmpfs disk
	else
		loop_disk disk 16M
	fi
	STORE=$WORK/disk/store
}

# Saves files of 1,900 bytes until one is refused, and prints how many were accepted. Saves that
# are still on their way count double, so only a refusal after a sync is final.
fill_with_small_files() {
	# shellcheck disable=SC2016 # for the inner shell, which runs without bats' slow traps
	bash -c 'n=0
		save() { printf "%1900d" "$n" 2>refusal >"$1/f$n"; }
		while save "$1" || { echo sync >"$1/@ctl" && save "$1"; }; do
			n=$((n + 1))
		done 2>/dev/null
		echo "$n"' bash "$MNT"
}

# expect_small_files FIRST END
expect_small_files() {
	local names
	mapfile -t names < <(seq -f "$MNT/f%.0f" "$1" $(($2 - 1)))
	cmp <(cat "${names[@]}") <(seq -f %1900.0f "$1" $(($2 - 1)) | tr -d '\n')
}

# Takes every block that the store's disk has left.
fill_the_disk() {
	fails_with "No space left" dd if=/dev/zero of=disk/filler bs=4k oflag=append conv=notrunc
}

# get_out OPTION...: after deletes, this frees space for a write.
get_out() {
	echo "compact $(revision)" >"$MNT/@ctl"
	echo defrag >"$MNT/@ctl"
	echo alarm disarm >"$MNT/@ctl"
	same "$(status_of alarm)" none
	head -c 500000 /dev/urandom >after
	cp after "$MNT/after"
	remount "$@"
	cmp after "$MNT/after"
	unmount_store
	revfs check "$STORE"
}

large_file_survives() {
	local refusal=$1 size
	shift
	mount_store "$@"
	head -c 20M /dev/urandom >source
	fails_with "$refusal" dd if=source of="$MNT/large" bs=50000
	size=$(stat -c %s "$MNT/large")
	((size > 3000000))
	same "$(status_of alarm)" NOSPACE
	remount "$@"
	cmp <(head -c "$size" source) "$MNT/large"
	rm "$MNT/large"
	get_out "$@"
}

small_files_survive() {
	local refusal=$1 count
	shift
	mount_store "$@"
	count=$(fill_with_small_files)
	grep -q "$refusal" refusal
	((count > 1000))
	same "$(status_of alarm)" NOSPACE
	remount "$@"
	expect_small_files 0 "$count"
	find "$MNT" -name 'f???*' -delete
	expect_small_files 0 100
	get_out "$@"
}

@test "a quota cuts a large file at the write that was refused" {
	large_file_survives "Disk quota exceeded" --quota 4M
}

@test "a quota keeps every small file that it accepted" {
	small_files_survive "Disk quota exceeded" --quota 3M
}

@test "a full ext4 cuts a large file at the write that was refused" {
	small_disk ext4
	large_file_survives "No space left"
}

@test "a full tmpfs keeps every small file that it accepted" {
	small_disk tmpfs
	small_files_survive "No space left"
}

@test "a file that is open when another program fills the disk is still saved" {
	small_disk ext4
	mount_store
	head -c 60000 /dev/urandom >source
	exec 5>"$MNT/open"
	cat source >&5
	fill_the_disk
	exec 5>&-
	remount
	cmp source "$MNT/open"
}

@test "scattered deletes, compaction and defrag work with no block to spare" {
	small_disk ext4
	mount_store
	count=$(fill_with_small_files)
	fill_the_disk
	remount
	fails_with "No space left" cp /bin/bash "$MNT/more"
	find "$MNT" -name 'f*[1-9]' -delete
	get_out
	mount_store
	same "$(find "$MNT" -name 'f*0' -size 1900c | wc -l)" $(((count + 9) / 10))
}

@test "a store is not made on a disk that is too small, and nothing is left" {
	small_disk tmpfs
	head -c 16000K /dev/zero >disk/filler
	fails_with "No space left" mount_store
	[[ ! -e $STORE ]]
}
