#!/usr/bin/env bats
# Packing records: the room that it saves, and that nothing else shows it.

load ../helpers
load ../crash/campaign

# edits FILE COUNT: changes one line at a time.
edits() {
	local i
	for ((i = 0; i < $2; i++)); do
		sed -i "$((i * 37 % 100 + 1))s/ .*/ edit $i of the line, which has this much text in it too/" "$1"
	done
}

make_text() {
	local i
	for ((i = 0; i < 100; i++)); do
		echo "$i $RANDOM$RANDOM$RANDOM$RANDOM is what this line holds at the very first"
	done >"$1"
}

# All that the mount and its dump show of the history. It leaves the store unmounted.
describe() {
	revfs hash -C "$MNT"
	cat "$MNT/@log"
	revfs -C "$MNT" kv get '' --from-key -w fields
	find "$MNT" "$MNT/@rev/20/" -mindepth 1 ! -type d -printf '%P %i %m %n %s %b %T@ %C@ %l\n' | sort
	unmount_store
	revfs dump "$STORE" | grep -v '^frame '
}

@test "packing changes nothing that the mount or a dump shows, and a backup keeps it" {
	mount_store
	cd "$MNT"
	make_text text
	edits text 20
	mkdir directory
	echo short >directory/short
	ln text directory/link
	ln -s text symlink
	touch -d '2400-01-01' directory/short
	mv directory moved
	cd "$WORK"
	remount --read-only
	describe >before
	mount_store
	local size
	size=$(status_of db_size_in_use)
	revfs defrag "$MNT"
	(($(status_of db_size_in_use) < size / 2))
	revfs backup -C "$MNT" "$WORK/copy"
	remount --read-only
	describe | diff -a before -
	revfs check "$STORE"
	STORE=$WORK/copy
	mount_store --read-only
	describe | diff -a before -
}

@test "compaction drops packed versions and keeps their neighbours" {
	mount_store
	cd "$MNT"
	local i tagged
	for i in {1..100}; do
		echo "version $i" >changing
		echo "file $i" >"file$i"
		[[ $i != 50 ]] || revfs tag middle
	done
	revfs defrag
	revfs compact latest
	revfs defrag
	remount
	same "$(status_of versions)" 102
	tagged=$(cat @tag/middle/changing)
	same "$tagged, $(cat changing), $(cat file1), $(cat file77)" "version 50, version 100, file 1, file 77"
	unmount_store
	revfs check "$STORE"
	run ! grep -qa 'version 49' "$STORE/data.mdb"
}

@test "an edit of a small file, and the rename of one, take few bytes" {
	mount_store
	cd "$MNT"
	local i before after
	mkdir tree
	make_text tree/text
	for i in {1..760}; do
		printf '%2000s\n' "$i" >"tree/header_number_$i.h"
	done
	revfs defrag
	before=$(status_of db_size)
	mv tree moved
	revfs defrag
	after=$(status_of db_size)
	((after - before < 760 * 120))
	edits moved/text 300
	revfs defrag
	(($(status_of db_size) - after < 300 * 400))
}

@test "a damaged block fails its own files, is reported, and goes with a compaction" {
	mount_store
	local i lost=()
	for i in {100..399}; do
		echo "the text of file $i" >"$MNT/$i"
	done
	revfs defrag "$MNT"
	unmount_store
	flip "$STORE/data.mdb" 'the text of file 250'
	fails_with '/250' revfs check "$STORE"
	mount_store
	for i in {100..399}; do
		if read -r 2>/dev/null <"$MNT/$i"; then
			same "$REPLY" "the text of file $i"
		else
			lost+=("$i")
		fi
	done
	[[ " ${lost[*]} " == *" 250 "* ]]
	((${#lost[@]} < 40))
	same "$(status_of alarm)" CORRUPT
	for i in "${lost[@]}"; do
		revfs -C "$MNT" kv put "/$i" mended
	done
	revfs -C "$MNT" compact latest
	revfs -C "$MNT" alarm disarm
	unmount_store
	revfs check "$STORE"
}

@test "check finds damage in the tables that only save time" {
	mount_store
	local i
	echo text >"$MNT/file"
	for i in {1..10}; do
		ln "$MNT/file" "$MNT/listed-name-$i"
	done
	revfs defrag "$MNT"
	unmount_store
	flip "$STORE/data.mdb" /listed-name-10
	fails_with "list of hard links is damaged" revfs check "$STORE"
}

# Asks seldom, since a mount that is in use waits with its packing.
shrinks_below() {
	sleep 1
	(($(status_of db_size) < $1 && $(status_of packed_percent) == 100))
}

@test "a mount that is left alone packs and defrags itself" {
	mount_store
	make_text "$MNT/text"
	edits "$MNT/text" 100
	revfs sync "$MNT"
	local size sum
	size=$(status_of db_size)
	sum=$(revfs hash -C "$MNT")
	PATIENCE=120 eventually shrinks_below $((size / 3))
	same "$(revfs hash -C "$MNT")" "$sum"
}
