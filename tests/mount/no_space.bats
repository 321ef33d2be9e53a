#!/usr/bin/env bats
# With no free space, a change is refused or it is kept. Nothing says "saved" while a byte is not.

load ../helpers
load ../holder

MIB=1048576

teardown() {
	holder_stop
	common_teardown
}

# Maps a sparse file of 4 MiB, and fills it in a store that has space for a part of that.
overfill_map() {
	head -c 4M /dev/urandom >noise
	mount_store --quota 8M
	head -c 6M /dev/urandom >"$MNT/filler"
	holder open "$MNT/f"
	holder truncate $((4 * MIB))
	holder map $((4 * MIB))
	holder fill "$WORK/noise"
}

make_room() {
	rm "$MNT/filler"
	revfs -C "$MNT" compact latest
}

# The mount's own reading of a file, past the kernel's cache.
read_uncached() {
	dd if="$1" iflag=direct bs=64k status=none
}

@test "mapped writes that find no room fail msync and close, and are saved once there is room" {
	overfill_map
	holder_answers EDQUOT msync
	holder_answers EDQUOT fsync
	holder unmap
	holder_answers EDQUOT close
	read_uncached "$MNT/f" | cmp - noise
	make_room
	revfs -C "$MNT" sync
	remount
	cmp "$MNT/f" noise
}

@test "a file with mapped writes that wait still reports its holes" {
	overfill_map
	holder truncate $((64 * MIB))
	holder_answers EDQUOT msync
	# 3 is SEEK_DATA, and 4 is SEEK_HOLE.
	same "$(perl -e 'print join " ", sysseek(STDIN, 0, 4), sysseek(STDIN, 3 << 20, 3)' <"$MNT/f")" \
		"$((4 * MIB)) $((3 * MIB))"
}

@test "sync and unmount fail while mapped writes wait, though nobody could be told" {
	overfill_map
	holder_stop
	fails_with 'cannot save f' revfs -C "$MNT" sync
	fails_with 'cannot save f' revfs -C "$MNT" sync
	fails_with 'cannot save f' revfs unmount "$MNT"
	fails_with 'cannot save f' revfs -C "$MNT" restore 1
	same "$(status_of alarm)" NOSPACE
	cp --sparse=always "$MNT/f" copy
	cmp copy noise
	make_room
	remount
	cmp "$MNT/f" noise
}

@test "removing or emptying the file gives up the mapped writes that wait" {
	local command
	for command in 'rm f' ': >f' 'truncate -s 0 f'; do
		overfill_map
		holder_stop
		fails_with quota revfs -C "$MNT" sync
		(cd "$MNT" && eval "$command")
		revfs -C "$MNT" sync
		remount
		[[ ! -s $MNT/f ]]
		unmount_store
		rm -r "$STORE"
	done
}

@test "later writes, truncation and holes apply to mapped writes that wait" {
	overfill_map
	holder_answers EDQUOT msync
	holder unmap
	holder truncate $((4 * MIB - 5000))
	truncate -s $((4 * MIB - 5000)) noise
	holder punch $((3 * MIB + 100)) 10000
	fallocate --punch-hole --offset $((3 * MIB + 100)) --length 10000 noise
	read_uncached "$MNT/f" | cmp - noise
	make_room
	holder write $((3 * MIB + 20000)) patch
	printf patch | dd of=noise bs=1 seek=$((3 * MIB + 20000)) conv=notrunc status=none
	holder truncate $((4 * MIB))
	truncate -s 4M noise
	holder fsync
	holder close
	remount
	cmp "$MNT/f" noise
}

@test "mapped writes that memory cannot hold either are reported, and not shown" {
	head -c 300M /dev/urandom >noise
	mount_store --quota 8M
	holder open "$MNT/f"
	holder truncate $((300 * MIB))
	holder map $((300 * MIB))
	holder fill "$WORK/noise"
	holder_answers EDQUOT msync
	holder_stop
	fails_with 'are lost' revfs -C "$MNT" sync
	fails_with 'are lost' revfs unmount "$MNT"
	read_uncached "$MNT/f" | cmp - "$MNT/f"
	rm "$MNT/f"
	unmount_store
}

@test "a change to a file with many names is refused unless all of them fit" {
	mount_store
	cd "$MNT"
	echo old >f
	for i in {1..200}; do ln f "link$i"; done
	revfs compact latest
	revfs defrag
	remount --xattr --quota $(($(status_of db_size_in_use) + 600000))
	holder open "$MNT/f"
	fails_with quota dd if=/dev/zero of=f bs=8000 count=1 conv=notrunc
	holder_answers EDQUOT truncate 8000
	fails_with quota setfattr -n user.big -v "$(printf '%08000d' 0)" f
	holder write 0 new
	holder close
	remount
	same "$(cat link200)" new
}

@test "a save to many names fits on a disk that fills up after the write" {
	mkdir disk
	mount -t tmpfs -o size=24M tmpfs disk
	STORE=$WORK/disk/store
	mount_store
	: >"$MNT/f"
	for i in {1..200}; do ln "$MNT/f" "$MNT/link$i"; done
	revfs -C "$MNT" sync
	holder open "$MNT/f" trunc
	holder write 7990 0123456789
	cat /dev/zero >disk/filler 2>/dev/null || true
	holder close
	revfs -C "$MNT" sync
	rm disk/filler
	remount
	same "$(stat -c %s "$MNT/link200")" 8000
}

@test "a map stops showing a write that was refused" {
	mount_store
	printf before >"$MNT/f"
	head -c 2M /dev/urandom >"$MNT/filler"
	remount --quota 1M
	holder open "$MNT/f"
	holder map 6
	holder_answers before peek 0 6
	holder_answers EDQUOT write 0 denied
	eventually holder_answers before peek 0 6
}

@test "a kv txn whose value fits only once is applied and answered" {
	mount_store --quota 900K
	printf '\nput /k %s\nget /k --keys-only\n\n\n' "$(head -c 400K /dev/urandom | base64 -w0)" >script
	same "$(revfs -C "$MNT" kv txn <script | xargs)" 'SUCCESS OK /k'
}
