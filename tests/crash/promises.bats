#!/usr/bin/env bats
# "What is on disk when", on real mounts. A daemon keeps what it has not flushed in its own memory,
# so a kill shows what had been written; power.bats shows that what is written is flushed.

load ../helpers
load campaign

crash_and_mount() {
	kill -KILL "$(daemon_pid)"
	mount_store
}

# Leaves the mount at revision 2, ready for `arm`.
mount_shimmed() {
	small_disk 200M disk
	cd disk || return
	STORE=$PWD/store
	shimmed mount_store "$@"
	echo before >"$MNT/kept"
	echo sync >"$MNT/@ctl"
	same "$(revision)" 2
}

@test "a crash keeps whole revisions, and nothing of a file that is still open" {
	mount_store
	echo old >"$MNT/f"
	exec 7>"$MNT/f" 8>"$MNT/new"
	echo half >&7
	echo half >&8
	sync "$MNT"
	kill -KILL "$(daemon_pid)"
	exec 7>&- 8>&-
	mount_store
	same "$(revision) $(ls "$MNT") $(cat "$MNT/f")" '2 f old'
}

@test "fsync, a command and a commit each survive a kill straight after them" {
	mount_store
	echo one | dd of="$MNT/f" conv=fsync status=none
	crash_and_mount
	same "$(cat "$MNT/f")" one
	echo two >"$MNT/f"
	echo 'tag second' >"$MNT/@ctl"
	crash_and_mount
	same "$(cat "$MNT/@tag/second/f")" two
	revfs -C "$MNT" atomic -- sh -c 'echo three >f; echo three >g'
	crash_and_mount
	same "$(cat "$MNT/f" "$MNT/g" | xargs)" 'three three'
}

@test "under --sync a closed file survives a kill straight after it" {
	mount_store --sync
	for round in 1 2 3; do
		pid=$(daemon_pid)
		echo $round >"$MNT/f"
		kill -KILL "$pid"
		mount_store --sync
		same "$(cat "$MNT/f") $(revision)" "$round $((round + 1))"
	done
}

@test "under --sync close fails if the disk does" {
	mount_shimmed --sync
	echo new >source
	arm dead 1
	fails_with 'Input/output error' cp source "$MNT/f"
}

@test "a revision that a watcher has been shown survives a kill straight after" {
	mount_store
	pid=$(daemon_pid)
	exec 7<"$MNT/@watch"
	echo seen >"$MNT/f"
	read -r -u 7 shown _
	kill -KILL "$pid"
	exec 7<&-
	mount_store
	same "$shown $(cat "$MNT/@rev/2/f")" '2 seen'
}

@test "a revision that cannot reach the disk is never shown" {
	mount_shimmed
	arm dead 1
	echo lost >"$MNT/kept"
	same "$(revision)" 2
	[[ ! -e $MNT/@rev/3 && ! -e $MNT/@history/kept/3 ]]
	{ readlink "$MNT/@rev/latest"; ls "$MNT/@rev"; cut -f1 "$MNT/@log"; } >"$WORK/shown" || true
	{ cat "$MNT/@meta/kept" "$MNT/@metrics"; } >>"$WORK/shown" || true
	run ! grep -E '^3$|revision 3$' "$WORK/shown"
}

@test "a save that nobody waits for reaches the disk by itself" {
	mount_store
	echo 'nobody waits for this' >"$MNT/f"
	eventually grep -qs 'nobody waits for this' "$STORE"/log.?
	crash_and_mount
	same "$(cat "$MNT/f")" 'nobody waits for this'
}

@test "after a failed write a mount refuses writes, serves reads, says why, and remounts" {
	mount_shimmed
	arm io 1
	fails_with 'Input/output error' dd if=/dev/zero of="$MNT/f" count=1 conv=fsync
	same "$(status_of alarm)" IO
	[[ $(status_of alarm_reason) == *log.?*'Input/output error'* ]]
	for write in 'touch new' 'mkdir new' 'rm kept' 'chmod 600 kept' 'revfs sync' 'revfs alarm disarm'; do
		run ! env -C "$MNT" sh -c "$write"
	done
	same "$(cat "$MNT/kept" "$MNT/@rev/2/kept" | xargs)" 'before before'
	run ! revfs unmount "$MNT"
	mount_store
	same "$(status_of alarm) $(revision)" 'none 2'
	echo after >"$MNT/kept"
}
