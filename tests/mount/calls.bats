#!/usr/bin/env bats
# System calls that the shell cannot make, and large files.

load ../helpers

setup() {
	common_setup
	mount_store
	cd "$MNT" || return
}

@test "RENAME_NOREPLACE refuses a name that is taken" {
	"$TOOLS/mount/tools/calls" noreplace
}

@test "RENAME_EXCHANGE swaps a file and a tree in one revision" {
	mkdir -p a/sub
	echo deep >a/sub/f
	echo flat >b
	"$TOOLS/mount/tools/calls" exchange
	remount
	same "$(revision) $(cat a b/sub/f | xargs)" "6 flat deep"
}

@test "writes through a shared map are saved, even after the close" {
	"$TOOLS/mount/tools/calls" map
	remount
	same "$(tr -d '\0' <f)" mapped
}

@test "fcntl locks and flock exclude each other's like" {
	"$TOOLS/mount/tools/calls" locks
}

@test "fallocate grows and punches, and SEEK_HOLE finds the hole" {
	"$TOOLS/mount/tools/calls" holes
}

@test "a listing stays right while its directory changes" {
	"$TOOLS/mount/tools/calls" listing
}

@test "a hole takes no room, and a file ends at 1 TiB" {
	truncate -s 20G sparse
	echo end >>sparse
	revfs sync
	(($(status_of db_size_in_use) < 30000000 && $(stat -c %b sparse) < 4096))
	fails_with 'File too large' truncate -s $((2 ** 40 + 1)) sparse
	fails_with 'File too large' dd if=/dev/zero of=sparse bs=1 count=1 seek=1T conv=notrunc
	remount
	same "$(stat -c %s sparse) $(tail -c 4 sparse)" "$((20 * 2 ** 30 + 4)) end"
}

@test "df counts what is written, and what a compaction frees" {
	local before
	before=$(df --output=used -k . | tail -n 1)
	head -c 20M /dev/urandom >f
	revfs sync
	(($(df --output=used -k . | tail -n 1) - before >= 20000))
	rm f
	revfs compact latest
	revfs sync
	(($(df --output=used -k . | tail -n 1) - before < 2000))
}
