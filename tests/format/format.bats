#!/usr/bin/env bats
# Stores that were written in format 1 stay readable. A failure here means stranding users' data:
# mend the code, and never make the archive again.

load ../helpers
load describe

setup() {
	common_setup
	tar --extract --no-same-owner --file "$ROOT/tests/format/1.tar.xz"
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

@test "a store of format 1 passes check, and shows every revision as it was" {
	revfs check local
	revfs mount local mnt --xattr 3>&-
	has_every_revision local 28
	same "$(cat mnt/@tag/pinned/file)" "kept by a tag"
	same "$(cat mnt/empty)" "in the log alone"
}

@test "a store of format 1 takes new saves, compaction and a defrag" {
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

@test "a replica of format 1 keeps its revisions, its gap and its cluster" {
	revfs check replica
	fails_with replica revfs mount replica mnt
	revfs mount replica mnt --read-only --xattr 3>&-
	has_every_revision replica 4
}
