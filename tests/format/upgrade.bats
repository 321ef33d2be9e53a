#!/usr/bin/env bats
# A store of format 1 is left alone by readers, and upgraded by a writable mount.

load ../helpers
load ../crash/campaign
load describe

setup() {
	common_setup
	tar --extract --no-same-owner --file "$ROOT/tests/format/1.tar.xz"
}

fingerprint() {
	find "$1" -printf '%p %s %T@ %C@\n' | sort
	cksum "$1"/*
}

rows_of() {
	revfs dump "$1" | grep -av '^frame '
}

# shows_all_of STORE: it is sound, and mounts with the history that the archive describes.
shows_all_of() {
	revfs check "$1"
	revfs mount "$1" mnt --xattr 3>&-
	describe_rest mnt | diff -au local.expected/rest -
	describe_revision mnt mnt/@rev/25 25 | diff -au local.expected/25 -
}

@test "check, dump and a read-only mount leave a store of format 1 untouched" {
	fingerprint local >before
	revfs check local
	revfs dump local >/dev/null
	revfs mount local mnt --read-only --xattr 3>&-
	same "$(status_of format) $(status_of packed_percent)" "1 100"
	same "$(cat mnt/empty)" "in the log alone"
	fails_with "in use" revfs mount local other
	revfs backup -C mnt "$WORK/copy"
	revfs unmount mnt
	fingerprint local | diff before -
	shows_all_of copy
}

@test "a mount that is refused does not upgrade it" {
	for store in local replica; do fingerprint $store; done >before
	touch file
	fails_with 'not a directory' revfs mount local file
	fails_with 'history of its own' revfs mount local mnt --etcd http://127.0.0.1:1
	fails_with replica revfs mount replica mnt
	for store in local replica; do fingerprint $store; done | diff before -
}

@test "a writable mount upgrades it, says so on a terminal, and shows the progress" {
	TERM=xterm script -qec 'revfs mount local mnt --xattr && revfs defrag mnt' printed </dev/null 3>&-
	grep -q 'local is now in format 2' printed
	same "$(cat local/format)" "revfs store, format 2"
	same "$(status_of format) $(status_of packed_percent)" "2 100"
	echo new >mnt/new
	(($(status_of packed_percent) < 100))
}

# KILL_STRIDE=1 tries every call.
@test "the upgrade survives a kill before a write or a flush" {
	local call=0 finished=
	rows_of local >rows
	while [[ -z $finished ]]; do
		rm -rf killed
		cp -a --sparse=always local killed
		call=$((call + (call < 4 ? 1 : ${KILL_STRIDE:-5})))
		arm kill $call
		if shimmed revfs mount killed mnt 3>&- && revfs defrag mnt; then
			finished=yes
			arm kill -1
		fi
		revfs unmount mnt || true
		revfs check killed
		rows_of killed | diff -a rows -
		revfs mount killed mnt 3>&-
		revfs defrag mnt
		revfs unmount mnt
		rows_of killed | diff -a rows -
	done
	shows_all_of killed
	((call > 10))
}

@test "the upgrade needs no free space, and packs once there is some" {
	small_disk 24M disk
	cp -a --sparse=never local disk/store
	rm disk/store/reserve
	run ! cp /dev/zero disk/filler
	shows_all_of disk/store
	same "$(status_of format)" 2
	run revfs defrag mnt
	(($(status_of packed_percent) < 100))
	rm disk/filler
	revfs defrag mnt
	same "$(status_of packed_percent)" 100
	revfs unmount mnt
	shows_all_of disk/store
}

@test "packing goes through on a disk that is too full for a second copy" {
	small_disk 7M disk
	STORE=$WORK/disk/store
	mount_store
	local i=0 sum
	# Compressible, and no two alike. The mount is too busy to pack meanwhile.
	while seq $((++i * 1000000)) $((i * 1000000 + 700)) >"mnt/$i"; do :; done
	revfs sync mnt
	((i > 300))
	sum=$(revfs hash -C mnt)
	revfs defrag mnt
	same "$(status_of packed_percent)" 100
	(($(status_of db_size) < i * 4096))
	same "$(revfs hash -C mnt)" "$sum"
	unmount_store
	revfs check "$STORE"
}
