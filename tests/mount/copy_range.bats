#!/usr/bin/env bats
# copy_file_range shares chunks where it can, and is right everywhere.

load ../helpers

setup() {
	common_setup
	mount_store
	head -c 3000001 /dev/urandom >noise
	cp noise "$MNT/a"
}

copy_range() {
	"$TOOLS/mount/tools/copy_range" "$@"
}

# The disk space that the store's chunks take, in KiB.
chunk_space() {
	revfs sync "$MNT" >/dev/null
	du -k "$STORE/chunks" | cut -f 1
}

@test "cp from the tree, a snapshot or a version, and into a transaction, stores no bytes again" {
	local first before name
	first=$(revision)
	before=$(chunk_space)
	((before > 2900))
	cd "$MNT"
	cp a b
	cp "@rev/$first/a" c
	cp "@history/a/$first" d
	revfs atomic -- cp a e
	same "$(revision)" $((first + 4))
	(($(chunk_space) <= before))
	remount
	for name in b c d e; do
		cmp "$WORK/noise" "$name"
	done
}

@test "a copy in several calls shares too" {
	local before
	before=$(chunk_space)
	copy_range "$MNT/a" "$MNT/b" 0 0 100000 100000 100000 1 100001 100001 2000000 2100001 2100001 9999999
	(($(chunk_space) <= before + 64))
	remount
	cmp noise "$MNT/b"
}

@test "a shared copy outlives its source, and a write to one leaves the other alone" {
	cp "$MNT/a" "$MNT/b"
	cp "$MNT/a" "$MNT/c"
	printf changed | dd of="$MNT/a" bs=1 seek=70000 conv=notrunc status=none
	printf more >>"$MNT/c"
	rm "$MNT/a"
	echo "compact $(revision)" >"$MNT/@ctl"
	echo defrag >"$MNT/@ctl"
	remount
	cmp noise "$MNT/b"
	cmp <(cat noise && printf more) "$MNT/c"
	unmount_store
	revfs check "$STORE"
}

@test "any ranges give what they give on a plain file system" {
	local ranges size count=0
	cp noise a
	truncate -s 5000000 a "$MNT/a"
	printf tail | tee -a a >>"$MNT/a"
	for size in 0 10 200000 6000000; do
		for ranges in '0 0 5' '0 0 100000' '7 7 100000' '0 5 100000' '0 0 70000 80000 80000 70000' \
			'0 0 200000 100 100 50' '0 0 3100000 4990000 4990000 99999' '4990000 4990000 99999' \
			'0 0 9000 9 0 5 9000 9000 9000' '9999999 0 5'; do
			count=$((count + 1))
			yes | head -c "$size" | tee "b$count" >"$MNT/b$count"
			# shellcheck disable=SC2086
			copy_range a "b$count" $ranges
			# shellcheck disable=SC2086
			copy_range "$MNT/a" "$MNT/b$count" $ranges
			cmp "b$count" "$MNT/b$count"
		done
	done
	remount
	for (( ; count > 0; count--)); do
		cmp "b$count" "$MNT/b$count"
	done
}

@test "a copy has the source's unsaved bytes, and the source is still saved at its close" {
	exec 5>>"$MNT/a"
	printf unsaved >&5
	cp "$MNT/a" "$MNT/b"
	exec 5>&-
	remount
	cmp <(cat noise && printf unsaved) "$MNT/a"
	cmp "$MNT/a" "$MNT/b"
}
