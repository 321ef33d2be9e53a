#!/usr/bin/env bats
# A file with so many hard links that a link or an unlink no longer puts them all.

load ../helpers

# f and l1 to l19 are one file.
setup() {
	common_setup
	mount_store
	cd "$MNT" || return
	mkdir d
	echo text >f
	link_range 1 19
}

link_range() {
	local i
	for ((i = $1; i <= $2; i++)); do
		ln f "d/l$i"
	done
}

# one_file COUNT [DIRECTORY]: there are so many names, and stat says the same of each.
one_file() {
	local seen
	seen=$(find "${2:-.}" -type f -printf '%n %i %s %m %C@ %T@\n' | sort | uniq -c)
	[[ $seen =~ ^\ *$1\ $1\ [^$'\n']*$ ]] || same "$seen" "$1 names of one file"
}

# survives_remount COUNT
survives_remount() {
	local was
	one_file "$1" || return
	was=$(stat_all .)
	remount
	same "$(stat_all .)" "$was"
}

records() {
	unmount_store
	revfs dump "$STORE" | grep -c ' key='
	mount_store
}

@test "a link writes two records, and an unlink one and a tombstone" {
	local before
	cd "$WORK"
	before=$(records)
	cd "$MNT"
	link_range 20 119
	rm d/l{1..50}
	survives_remount 70
	cd "$WORK"
	same "$(records)" $((before + 300))
}

@test "snapshots and transactions see the names, count and ctime of their revision" {
	local early ctime
	early=$(revision)
	ctime=$(stat -c %.9Z f)
	rm d/l3 d/l19
	link_range 20 22
	one_file 20 "@rev/$early"
	same "$(stat -c %.9Z "@rev/$early/f")" "$ctime"
	one_file 21 "@rev/$(revision)"
	same "$(revfs atomic -- sh -c 'stat -c %h d/l1; ln f new; rm d/l2 d/l4; stat -c %h d/l1')" $'21\n20'
	survives_remount 20
}

@test "the names and the ctime outlast compaction and packing" {
	link_range 20 25
	rm d/l25 d/l1
	echo "compact $(revision)" >@ctl
	echo defrag >@ctl
	survives_remount 24
	link_range 26 27
	survives_remount 26
}

@test "a write, a chmod and a rename reach every name" {
	remount
	echo more >>d/l7
	link_range 20 22
	chmod 600 d/l2
	link_range 23 25
	rm d/l25
	mv d e
	survives_remount 25
	same "$(cat f e/* | sort | uniq -c | xargs)" '25 more 25 text'
}

@test "a link saves the unsaved bytes of an open file under every name" {
	exec 5>>f
	echo more >&5
	link_range 20 20
	same "$(revfs kv get /d/l1 --print-value-only)" $'text\nmore'
	exec 5>&-
	survives_remount 21
}

@test "a raw delete or put parts one name from the rest" {
	rm d/l19
	revfs kv del /d/l18
	survives_remount 18
	revfs kv put /d/l5 other
	same "$(stat -c %h d/l5)" 1
	rm d/l5
	survives_remount 17
	link_range 20 20
	survives_remount 18
}

@test "a raw delete of a directory takes its names from the file" {
	mkdir e
	ln f e/last
	rm d/l1
	revfs kv del --prefix /e/
	survives_remount 19
}

@test "a restore undoes links and unlinks" {
	local early
	early=$(revision)
	link_range 20 23
	revfs restore "$early"
	survives_remount 20
	rm d/l{1..4}
	revfs restore "$early"
	survives_remount 20
	rm d/l{1..18}
	survives_remount 2
}
