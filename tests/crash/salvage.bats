#!/usr/bin/env bats
# revfs salvage. DAMAGES sets how many random blocks are damaged.

load ../helpers
load campaign

# Revisions 2 and 3 are /conf, 4 is /large, and 5 is /safe.
make_store() {
	mount_store
	echo 'port 80' >"$MNT/conf"
	echo 'the newer marker' >"$MNT/conf"
	{ head -c 300000 /dev/urandom; echo 'the large marker'; head -c 300000 /dev/urandom; } >large
	cp large "$MNT/large"
	echo safe >"$MNT/safe"
	revfs -C "$MNT" tag first 2
	echo 7 >"$MNT/@counter/hits"
	hash=$(revfs -C "$MNT" hash)
	unmount_store
}

fingerprint() {
	(cd "$1" && stat -c '%n %s %y' -- * && cksum -- *)
}

zero_block() {
	dd if=/dev/zero of="$1" bs=4096 seek="$2" count=1 conv=notrunc status=none
}

@test "a damaged block costs little, and nothing that is not announced" {
	small_disk 1G disk
	cd disk
	report campaign salvage "${DAMAGES:-40}"
}

@test "a sound store comes out the same, and is not changed" {
	make_store
	before=$(fingerprint "$STORE")
	same "$(revfs salvage "$STORE" new)" 'salvaged: revision 5, 3 keys, 4 versions; nothing is lost'
	same "$(revfs salvage --json "$STORE" again)" \
		'{"complete":true,"revision":5,"compact_revision":0,"keys":3,"versions":4}'
	same "$(fingerprint "$STORE")" "$before"
	STORE=$PWD/new mount_store
	same "$(revfs -C "$MNT" hash)" "$hash"
	same "$(cat "$MNT/@tag/first/conf")" 'port 80'
	cmp large "$MNT/large"
}

@test "lost versions and the files that are older for it are listed, and the new store works" {
	make_store
	flip "$STORE/data.mdb" 'the newer marker'
	flip "$STORE/chunks" 'the large marker'
	# The log still has the record.
	rm "$STORE"/log.?
	run -1 revfs salvage "$STORE" new
	same "${lines[0]}" '/conf at revision 3: this version is lost'
	same "${lines[1]}" '/large at revision 4: this version is lost'
	same "${lines[2]}" '/conf: may be out of date; it is as of revision 2'
	same "${lines[3]}" 'salvaged: revision 5, 2 keys, 2 versions'
	fails_with '{"kind":"maybe_outdated","key":"/conf","revision":2}' \
		revfs salvage --json "$STORE" again
	revfs check new
	STORE=$PWD/new mount_store
	same "$(cat "$MNT/conf" "$MNT/safe")" $'port 80\nsafe'
	cp large "$MNT/large"
	echo 'port 443' >"$MNT/conf"
	same "$(ls "$MNT/@history/conf")" $'2\n7'
	same "$(revfs -C "$MNT" log | cut -f 1 | paste -sd ' ')" '7 6 5 2'
	revfs -C "$MNT" restore 2 conf
	revfs -C "$MNT" defrag
	cmp large "$MNT/large"
	STORE=$PWD/new unmount_store
	revfs check new
}

@test "losing either meta page, or the file format, costs nothing" {
	make_store
	for block in 'data.mdb 0' 'data.mdb 1' 'format 0'; do
		rm -rf hurt new
		cp -r "$STORE" hurt
		zero_block "hurt/${block% *}" "${block#* }"
		run -1 revfs check hurt
		same "$(revfs salvage hurt new)" 'salvaged: revision 5, 3 keys, 4 versions; nothing is lost'
	done
}

@test "records are found with no meta page and no log" {
	make_store
	zero_block "$STORE/data.mdb" 0
	zero_block "$STORE/data.mdb" 1
	rm "$STORE"/log.?
	fails_with '/safe: may be out of date' revfs salvage "$STORE" new
	revfs check new
	STORE=$PWD/new mount_store
	cmp large "$MNT/large"
	echo x >"$MNT/fresh"
	same "$(stat -c %i "$MNT"/* | sort -u | wc -l)" 4
}

@test "a store of format 1 is salvaged with any one block zeroed, and is not changed" {
	small_disk 200M disk
	cd disk
	tar -xJf "$ROOT/tests/format/1.tar.xz" local
	before=$(fingerprint local)
	revfs salvage local whole
	same "$(fingerprint local)" "$before"
	same "$(revfs dump whole | grep -v ^frame | sed 's/ blob=[0-9]*//')" \
		"$(revfs dump local | grep -v ^frame | sed 's/ blob=[0-9]*//')"
	for ((block = 0; block < $(stat -c %s local/data.mdb) / 4096; block++)); do
		rm -rf hurt new
		cp -r local hurt
		zero_block hurt/data.mdb "$block"
		revfs salvage hurt new >listed || grep -q 'lost\|missing' listed
		revfs check new
	done
}

@test "a store that is mounted, missing or foreign is refused, and so is a bad place for the new one" {
	make_store
	mkdir foreign
	touch foreign/file
	fails_with missing revfs salvage missing new
	fails_with 'not a revfs store' revfs salvage foreign new
	fails_with 'not empty' revfs salvage "$STORE" foreign
	fails_with 'not empty' revfs salvage "$STORE" "$STORE"
	fails_with outside revfs salvage "$STORE" "$STORE/new"
	run -2 revfs salvage "$STORE"
	small_disk 600k small
	fails_with 'disk is full' revfs salvage "$STORE" small/new
	same "$(ls -A small)" ''
	mount_store
	fails_with 'in use' revfs salvage "$STORE" new
	[[ ! -e new && ! -e .new.import ]]
}
