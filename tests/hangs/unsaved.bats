#!/usr/bin/env bats
# sync, unmount and the daemon's exit status, while a file has bytes that are not saved.

load ../helpers
load ../holder
load ../namespace
load hangs

teardown() {
	holder_stop
	end_clients
	namespace_end
	common_teardown
}

@test "sync, as a command and in @ctl, saves a file that is still open" {
	mount_store
	exec 5>mnt/f
	echo one >&5
	same "$(revfs sync mnt) $(cat mnt/@rev/latest/f)" "revision 2 one"
	echo two >&5
	echo sync >mnt/@ctl
	same "$(xargs <mnt/@rev/3/f)" "one two"
	exec 5>&-
}

@test "an unmount that finds the mount busy saves no file that is half written" {
	mount_store
	holder open "$MNT/f"
	holder write 0 half
	fails_with "is busy" revfs unmount mnt
	same "$(revision)" 1
}

@test "bytes that find no room fail sync in @ctl, keep the mount, and fail the daemon's exit" {
	head -c 4M /dev/urandom >noise
	start revfs mount -f store "$MNT" --quota 2M
	eventually test -e mnt/@ctl
	holder open "$MNT/f"
	holder truncate 4194304
	holder map 4194304
	holder fill "$WORK/noise"
	fails_with "Disk quota exceeded" bash -c 'echo sync >mnt/@ctl'
	[[ $(status_of last_error) == "cannot save f"* ]]
	holder_stop
	run -1 revfs unmount mnt
	[[ $output == *"stays mounted: cannot save f"*"SIGTERM to process $CLIENT" ]]
	cmp noise mnt/f
	kill -TERM "$CLIENT"
	ends_with 1 "$CLIENT"
	grep -q "cannot save f" output
}

@test "root's unmount of a user's mount reports a failed disk too" {
	namespace_begin
	namespace_fuse 666
	install -d -o 65534 store mnt
	user_inside revfs mount store "$MNT"
	user_inside revfs sync mnt
	as_user prlimit --pid "$(daemon_pid)" --fsize=0
	user_inside sh -c 'echo lost >mnt/f'
	fails_with "is unmounted, but its last saves may be lost" inside revfs unmount mnt
}

@test "after a failed write a backup is still made, and the daemon ends with status 1" {
	start revfs mount -f store "$MNT"
	eventually test -e mnt/@ctl
	revfs sync mnt
	prlimit --pid "$CLIENT" --fsize=0:
	echo unflushed >mnt/f
	run ! revfs sync mnt
	same "$(status_of alarm)" IO
	prlimit --pid "$CLIENT" --fsize=unlimited:
	same "$(revfs -C mnt backup "$WORK/copy")" "revision 1"
	kill -TERM "$CLIENT"
	ends_with 1 "$CLIENT"
	revfs mount copy mnt 3>&-
	same "$(cat mnt/f)" unflushed
}
