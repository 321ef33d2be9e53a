#!/usr/bin/env bats
# A backup whose own disk freezes while it is being made.

load ../helpers

anonymous_kib() {
	awk '$1 == "RssAnon:" { print $2 }' "/proc/$(daemon_pid)/status"
}

# save_many COUNT PREFIX: files of 8 KB, which lie in their records.
save_many() {
	head -c $(($1 * 8000)) /dev/urandom | split -b 8000 -a 5 - "$MNT/$2"
}

# Freezes the disk once the copy of the tables has begun, and before it has ended.
start_stalled_backup() {
	revfs -C "$MNT" backup "$WORK/disk/copy" >backup.out 2>&1 3>&- &
	backup=$!
	# shellcheck disable=SC2016 # for the inner shell, which runs without bats' slow traps
	timeout 60 bash -c 'until [[ -e $1/copy/chunks ]]; do :; done; fsfreeze -f "$1"' bash disk
	[[ ! -e disk/copy/format ]]
}

@test "saves go on in bounded memory beside a stalled backup, which ends well after the stall" {
	loop_disk disk 600M
	mount_store
	save_many 5000 old
	start_stalled_backup
	before=$(anonymous_kib)
	save_many 15000 new
	echo sync >"$MNT/@ctl"
	grown=$(($(anonymous_kib) - before))
	echo "grown by $grown KiB"
	((grown < 60000))
	timeout 60 revfs -C "$MNT" defrag
	fsfreeze -u disk
	wait "$backup"
	revfs check disk/copy
}
