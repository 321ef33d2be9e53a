#!/usr/bin/env bats
# A watcher does not count as a user of a mount, and must not hide those that do.

load ../helpers
load ../holder
load hangs

setup() {
	common_setup
	mount_store
	echo old >mnt/f
	start cat mnt/@watch
	eventually grep -qx 'watchers 1' mnt/@ctl
}

teardown() {
	holder_stop
	[[ -z ${LOOP:-} ]] || losetup --detach "$LOOP"
	end_clients
	common_teardown
}

# refused_with TEXT: the mount and its watcher stay.
refused_with() {
	fails_with "$1" revfs unmount mnt && grep -qx 'watchers 1' mnt/@ctl
}

@test "unmount names a program that has a file mapped, and no descriptor of it" {
	holder open "$MNT/f"
	holder map 4
	holder close
	refused_with "process $HOLDER (holder) has $MNT/f mapped"
	holder poke 0 new
	holder unmap
	remount
	same "$(cat mnt/f)" new
}

@test "unmount names a file system that is mounted below" {
	mkdir 'mnt/sub dir'
	mount -t tmpfs scratch 'mnt/sub dir'
	refused_with "scratch is mounted at $MNT/sub dir"
	umount 'mnt/sub dir'
	unmount_store
}

@test "unmount names a loop device on one of its files" {
	truncate -s 1M mnt/image
	LOOP=$(losetup --find --show mnt/image)
	refused_with "$LOOP is backed by $MNT/image;"
}

@test "a file that is mapped through a bind mount does not keep the first mount busy" {
	mkdir bound
	mount --bind mnt bound
	holder open "$WORK/bound/f"
	holder map 4
	holder close
	fails_with "is unmounted, but" revfs unmount mnt
}
