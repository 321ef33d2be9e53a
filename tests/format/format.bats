#!/usr/bin/env bats
# Stores that were written in each format stay readable. A failure here means stranding users' data:
# mend the code, and never make an archive again.

load ../helpers
load describe

# unpack FORMAT
unpack() {
	tar --extract --no-same-owner --file "$ROOT/tests/format/$1.tar.xz"
	same "$(cat local/format)" "revfs store, format $1"
}

# has_every_revision NAME COUNT
has_every_revision() {
	local expected=("$1".expected/[0-9]*) file revision
	same "${#expected[@]}" "$2"
	for file in "${expected[@]}"; do
		revision=${file##*/}
		describe_revision mnt "mnt/@rev/$revision" "$revision" | diff -au "$file" -
	done
	describe_rest mnt | diff -au "$1.expected/rest" -
}

shows_every_revision() {
	revfs check local
	revfs mount local mnt --xattr 3>&-
	has_every_revision local 28
	same "$(cat mnt/@tag/pinned/file)" "kept by a tag"
	same "$(cat mnt/empty)" "in the log alone"
}

takes_new_saves() {
	revfs mount local mnt 3>&-
	echo more >>mnt/moved/link
	: >mnt/new
	same "$(find mnt -type f -printf '%i\n' | sort | uniq -d | wc -l)" 1
	revfs -C mnt compact latest
	revfs -C mnt defrag
	same "$(cat mnt/file)" $'at the compaction\nmore'
	same "$(tail -c 14 mnt/text/@value)" "one more line"
	revfs unmount mnt
	revfs check local
}

replica_is_whole() {
	revfs check replica
	fails_with replica revfs mount replica mnt
	revfs mount replica mnt --read-only --xattr 3>&-
	has_every_revision replica 4
}

@test "a store of format 1 passes check, and shows every revision as it was" {
	unpack 1
	shows_every_revision
}

@test "a store of format 1 takes new saves, compaction and a defrag" {
	unpack 1
	takes_new_saves
}

@test "a replica of format 1 keeps its revisions, its gap and its cluster" {
	unpack 1
	replica_is_whole
}

@test "a store of format 2 passes check, and shows every revision as it was" {
	unpack 2
	shows_every_revision
}

@test "a store of format 2 takes new saves, compaction and a defrag" {
	unpack 2
	takes_new_saves
}

@test "a replica of format 2 keeps its revisions, its gap and its cluster" {
	unpack 2
	replica_is_whole
}

@test "the deltas, links and saved index of format 2 are read, and can be packed further" {
	unpack 2
	revfs check packed
	revfs mount packed mnt --xattr 3>&-
	has_every_revision packed 48
	local sums
	sums=$(cksum mnt/*)
	revfs -C mnt compact latest
	revfs defrag mnt
	revfs unmount mnt
	revfs check packed
	revfs mount packed mnt 3>&-
	same "$(cksum mnt/*)" "$sums"
	same "$(stat -c %h mnt/twin)" 12
}
