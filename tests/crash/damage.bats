#!/usr/bin/env bats
# Damaged store files: the CORRUPT alarm, check and dump. CORRUPTIONS sets how many random ones.

load ../helpers
load campaign

# Revision 2 is /small, 3 and 4 are /large, and 5 is /safe. Neither marker compresses away.
make_store() {
	mount_store
	echo 'the small marker' >"$MNT/small"
	{ head -c 300000 /dev/urandom; echo 'the large marker'; head -c 300000 /dev/urandom; } >large
	cp large "$MNT/large"
	echo more | tee -a large >>"$MNT/large"
	echo safe >"$MNT/safe"
	unmount_store
}

fingerprint() {
	(cd "$STORE" && stat -c '%n %s %y' -- * && cksum -- *)
}

@test "a random corruption gives right data or a clear error" {
	small_disk 1G disk
	cd disk
	report campaign damage "${CORRUPTIONS:-100}"
}

@test "check passes a sound store, and neither it nor dump changes a file" {
	make_store
	before=$(fingerprint)
	same "$(revfs check "$STORE")" 'sound: revision 5, 3 keys, 4 versions'
	same "$(revfs check --json "$STORE")" \
		'{"sound":true,"mounts":true,"revision":5,"compact_revision":0,"keys":3,"versions":4}'
	revfs dump "$STORE" >/dev/null
	same "$(fingerprint)" "$before"
}

@test "a damaged record is named by check, is EIO, and raises the alarm" {
	make_store
	flip "$STORE/data.mdb" 'the small marker'
	run -1 revfs check "$STORE"
	same "${lines[0]}" '/small at revision 2: its record is damaged'
	fails_with '{"key":"/small","revision":2,"hurt":' revfs check --json "$STORE"
	fails_with 'damaged revision=2 sub=0 key="/small"' revfs dump "$STORE"
	mount_store
	fails_with 'Input/output error' cat "$MNT/small"
	same "$(status_of alarm)" CORRUPT
	same "$(cat "$MNT/safe")" safe
	cmp large "$MNT/large"
}

@test "a damaged chunk is named in each version that shares it, and is EIO there alone" {
	make_store
	flip "$STORE/chunks" 'the large marker'
	fails_with '/large at revision 3: some of its bytes cannot be read' revfs check "$STORE"
	fails_with '/large at revision 4: some of its bytes cannot be read' revfs check "$STORE"
	mount_store
	fails_with 'Input/output error' cmp large "$MNT/large"
	same "$(status_of alarm)" CORRUPT
	cmp -n 4096 large "$MNT/large"
	same "$(cat "$MNT/small")" 'the small marker'
}

@test "removing what is damaged and compacting heals a store" {
	make_store
	flip "$STORE/data.mdb" 'the small marker'
	flip "$STORE/chunks" 'the large marker'
	mount_store
	rm "$MNT/large"
	revfs -C "$MNT" kv del /small
	printf 'compact latest\nalarm disarm\n' >"$MNT/@ctl"
	same "$(status_of alarm)" none
	unmount_store
	revfs check "$STORE"
}

@test "packing goes on past a damaged record and a damaged piece" {
	mount_store
	echo 'the small marker' >"$MNT/small"
	{ head -c 500 /dev/urandom; echo 'the piece marker'; head -c 500 /dev/urandom; } >piece
	# The first 480 bytes of a small value lie in the piece's own row.
	tail -c +400 piece | head -c 400 >"$MNT/piece"
	revfs defrag "$MNT"
	head -c 2M /dev/urandom >noise
	cp noise "$MNT/first"
	echo 'the loose marker' >"$MNT/loose"
	cat noise >"$MNT/second"
	unmount_store
	for marker in small piece loose; do
		flip "$STORE/data.mdb" "the $marker marker"
	done
	mount_store
	run revfs defrag "$MNT"
	(($(status_of db_size) < 3 << 20))
	cmp noise "$MNT/first"
	cmp noise "$MNT/second"
}

@test "a truncated, overwritten or missing data.mdb gets a message" {
	make_store
	mv "$STORE" sound
	for harm in 'truncate -s 9000' 'truncate -s 0' 'shred -n 1' rm; do
		rm -rf "$STORE"
		cp -r sound "$STORE"
		$harm "$STORE/data.mdb"
		fails_with data.mdb mount_store
		fails_with data.mdb revfs check "$STORE"
	done
}

@test "a damaged log whose frames are all applied is named by check, and mended by a mount" {
	make_store
	for files in log.0 log.1 'log.0 log.1'; do
		for harm in 'truncate -s 9000' 'truncate -s 0' 'shred -n 1' rm; do
			# shellcheck disable=SC2086 # both are several words
			(cd "$STORE" && $harm $files)
			fails_with "${files% *}" revfs check "$STORE"
			mount_store
			same "$(status_of alarm)" none
			echo "$harm" >>"$MNT/safe"
			unmount_store
			revfs check "$STORE"
		done
	done
	mount_store
	same "$(wc -l <"$MNT/safe")" 13
}

@test "a damaged log that may have held the last saves stops a mount, but not a salvage" {
	make_store
	mount_store
	kill -KILL "$(daemon_pid)"
	eventually revfs check "$STORE"
	shred -n 1 "$STORE"/log.?
	mkdir other
	fails_with 'run revfs salvage' revfs mount "$STORE" other
	fails_with 'revisions after 5 are lost, if there were any' revfs salvage "$STORE" new
	revfs check new
}

# lose_last_save COMMAND...: the log alone has revision 7, damaged, and then what the command wrote.
lose_last_save() {
	make_store
	mount_store
	echo first >"$MNT/last"
	revfs -C "$MNT" defrag
	cp "$STORE/data.mdb" uncommitted
	echo 'the last marker' >"$MNT/last"
	revfs sync "$MNT"
	"$@"
	revfs sync "$MNT"
	kill -KILL "$(daemon_pid)"
	eventually revfs check "$STORE"
	cp uncommitted "$STORE/data.mdb"
	same "$(revfs salvage "$STORE" whole)" 'salvaged: revision 7, 4 keys, 6 versions; nothing is lost'
	flip "$(grep -l 'the last marker' "$STORE"/log.?)" 'the last marker'
	fails_with 'revisions after 6 are lost, if there were any' revfs salvage "$STORE" new
	fails_with '/last: may be out of date' revfs salvage "$STORE" again
	revfs check new
}

@test "salvage says so when a crashed store's last save is the last frame, and damaged" {
	lose_last_save true
}

@test "salvage says so when a crashed store's last save is damaged, and no revision follows" {
	lose_last_save tee "$MNT/@counter/hits" <<<7
}

@test "rot in bytes that nobody reads raises the alarm" {
	make_store
	flip "$STORE/chunks" 'the large marker'
	for mode in ro rw; do
		mount_store -o "$mode"
		for _ in {1..300}; do
			[[ $(status_of alarm) == none ]] || break
			sleep 0.2
		done
		same "$(status_of alarm)" CORRUPT
		unmount_store
	done
}

@test "files cut while they are mounted give EIO and the alarm, not a dead daemon" {
	make_store
	mount_store
	truncate -s 8192 "$STORE/data.mdb" "$STORE/chunks"
	fails_with 'Input/output error' cat "$MNT/small"
	fails_with 'Input/output error' cat "$MNT/large"
	[[ $(status_of alarm) == *CORRUPT* ]]
}

@test "dump prints each kind of row and the log, with a name's control bytes escaped" {
	mount_store
	echo x >"$MNT/"$'a\033[2J\nb'
	echo 'tag first' >"$MNT/@ctl"
	echo 7 >"$MNT/@counter/hits"
	rm "$MNT/"a*
	revfs -C "$MNT" kv lease grant 500
	kill -KILL "$(daemon_pid)"
	eventually revfs dump "$STORE" >/dev/null
	revfs dump "$STORE" >printed
	grep -F 'put revision=2 sub=0 key="/a\033[2J\nb"' printed | grep -F 'size=2 value="x\n"'
	grep '^delete revision=3 ' printed
	grep -x 'tag name="first" revision=2' printed
	grep '^lease id=.* ttl=500$' printed
	grep '^note .*name="hits"' printed
	grep '^frame sequence=' printed
	revfs dump --json "$STORE" >json
	same "$(wc -l <json)" "$(wc -l <printed)"
	grep -F '{"kind":"put","revision":2,"sub":0,"key":"/a\u001B[2J\nb"' json
}

@test "check and dump refuse a store that is mounted, missing or foreign" {
	mount_store
	mkdir foreign empty
	touch foreign/file
	for command in check dump; do
		fails_with 'in use' revfs $command "$STORE"
		fails_with missing revfs $command missing
		fails_with foreign revfs $command foreign
		fails_with empty revfs $command empty
		run -2 revfs $command
	done
	[[ ! -e missing && -z $(ls empty) ]]
}
