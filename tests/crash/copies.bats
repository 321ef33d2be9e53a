#!/usr/bin/env bats
# The two copies of a mounted store, defrag and backup: under load, killed, and short of space.

load ../helpers
load campaign

make_garbage() {
	head -c 3000000 /dev/urandom | split -b 6000 -a 3 - "$MNT/garbage"
	head -c 3000000 /dev/urandom >"$MNT/garbage"
	echo kept >"$MNT/kept"
	rm "$MNT"/garbage*
	echo 'compact latest' >"$MNT/@ctl"
}

# Appends rising numbers to two files, one of them large, until ./stop appears.
write_until_stopped() {
	local n=0
	until [[ -e stop ]]; do
		echo $((++n)) >>"$MNT/small"
		printf '%9999d\n' $n >>"$MNT/large"
		sleep 0.002
	done
	echo $n >written
}

nothing_written_is_missing() {
	touch stop
	wait "$writer"
	remount
	seq "$(<written)" | cmp - "$MNT/small"
	seq -f '%9999.0f' "$(<written)" | cmp - "$MNT/large"
}

@test "defrag gives space back while files are being written" {
	mount_store
	make_garbage
	before=$(stat -c %s "$STORE/data.mdb")
	write_until_stopped 3>&- &
	writer=$!
	eventually test -s "$MNT/large"
	for _ in 1 2 3; do revfs -C "$MNT" defrag; done
	nothing_written_is_missing
	(($(stat -c %s "$STORE/data.mdb") < before / 2))
	unmount_store
	revfs check "$STORE"
}

@test "what a killed defrag leaves is removed by the next mount" {
	shimmed mount_store
	make_garbage
	for ((point = 1; point < 200; point += 2)); do
		arm kill $point
		run revfs -C "$MNT" defrag
		[[ ! -e $STORE/data.mdb.new ]] || break
		arm kill -1
		revfs unmount "$MNT" || true
		shimmed mount_store
	done
	[[ -e $STORE/data.mdb.new ]]
	mount_store
	[[ ! -e $STORE/data.mdb.new ]]
	same "$(cat "$MNT/kept")" kept
}

@test "a backup under write load passes check, and has the same hash at its revision" {
	mount_store
	make_garbage
	echo 'tag named' >"$MNT/@ctl"
	write_until_stopped 3>&- &
	writer=$!
	eventually test -s "$MNT/large"
	for copy in 1 2 3; do revfs -C "$MNT" backup "$WORK/backup$copy"; done
	nothing_written_is_missing
	for copy in 1 2 3; do
		revfs check backup$copy
		revfs mount backup$copy copy 3>&-
		at=$(revision copy)
		same "$(revfs -C copy hash)" "$(revfs -C "$MNT" hash "$at")"
		diff -r copy "$MNT/@rev/$at"
		same "$(cat copy/@tag/named/kept)" kept
		revfs unmount copy
	done
}

@test "a backup that finds its disk full leaves nothing, and the mount goes on" {
	mount_store
	head -c 3000000 /dev/urandom >"$MNT/large"
	small_disk 2M disk
	fails_with 'No space left' revfs -C "$MNT" backup "$WORK/disk/backup"
	same "$(ls -A disk)$(status_of alarm)" none
	echo more >"$MNT/small"
}

@test "a mount flushes the directory before it writes, since a killed defrag may not have" {
	mount_store
	unmount_store
	strace -f -y -o trace -e trace=fsync,pwrite64,pwritev "$REVFS" mount -f "$STORE" "$MNT" 3>&- &
	eventually test -e "$MNT/@ctl"
	echo x >"$MNT/f"
	unmount_store
	wait $!
	[[ $(grep -m 1 -F "<$STORE" trace) == *" fsync("*"<$STORE>)"* ]]
}
