#!/usr/bin/env bats
# Ending a mount takes off that mount, wherever it is now, and no other.

load ../helpers
load ../namespace
load hangs

# In a namespace of its own, since a mount under a shared one cannot be moved.
setup() {
	common_setup
	namespace_begin
	namespace_fuse 666
}

teardown() {
	end_clients
	namespace_end
	common_teardown
}

# mounted PATH SOURCES
mounted() {
	inside bash -c "$(declare -f same same_mounts)"'; same_mounts "$@"' bash "$WORK/$1" "$2"
}

terminate() {
	kill -TERM "$1"
	eventually is_gone "$1"
}

@test "SIGTERM to a detached daemon leaves the mount that has taken its place" {
	for owner in inside user_inside; do
		mkdir -m 777 "$owner"
		"$owner" revfs mount "$owner/a" "$WORK/$owner/mnt"
		daemon=$(daemon_pid "$WORK/$owner/mnt")
		mkdir "$owner/bound"
		inside mount -n --bind "$owner/mnt" "$owner/bound"
		inside umount -n --lazy "$owner/mnt"
		"$owner" revfs mount "$owner/b" "$owner/mnt"
		terminate "$daemon"
		mounted "$owner/mnt" "$WORK/$owner/b"
		"$owner" touch "$owner/mnt/f"
	done
}

@test "SIGTERM to a covered daemon leaves the cover, and unmount then clears the dead mount" {
	inside revfs mount store "$MNT"
	inside mount -n -t tmpfs cover mnt
	fails_with "is not a revfs mount" inside revfs unmount mnt
	terminate "$(daemon_pid)"
	mounted mnt "$STORE cover"
	inside umount -n mnt
	inside revfs unmount mnt
	mounted mnt ""
}

@test "SIGTERM follows a mount that was moved" {
	inside revfs mount store "$MNT"
	mkdir moved
	inside mount -n --move mnt moved
	inside mount -n -t tmpfs stranger mnt
	terminate "$(daemon_pid)"
	mounted mnt stranger
	mounted moved ""
}

@test "SIGTERM follows a mount whose parent was renamed" {
	for owner in inside user_inside; do
		mkdir -m 777 "$owner"
		"$owner" revfs mount "$owner/store" "$WORK/$owner/old/mnt"
		inside mv "$owner/old" "$owner/new"
		"$owner" revfs mount "$owner/other" "$owner/old/mnt"
		terminate "$(daemon_pid "$WORK/$owner/old/mnt")"
		mounted "$owner/old/mnt" "$WORK/$owner/other"
		mounted "$owner/new/mnt" ""
	done
}

@test "commands do not take a directory for a mount that lies hidden under its parent" {
	inside revfs mount store "$WORK/parent/mnt"
	inside mount -n -t tmpfs cover parent
	inside mkdir parent/mnt
	fails_with "is not a revfs mount" inside revfs unmount parent/mnt
	fails_with "is not inside a revfs mount" inside revfs status parent/mnt
	inside revfs mount other parent/mnt
	inside revfs unmount parent/mnt
	inside umount -n parent
	inside revfs unmount parent/mnt
}

@test "unmount takes the mount that is on top, though it is the older one" {
	inside revfs mount store older
	inside mkdir mnt
	inside mount -n -t tmpfs below mnt
	inside mount -n --move older mnt
	inside revfs unmount mnt
	mounted mnt below
}

@test "unmount of a bind mount that is only watched leaves the daemon's other mount" {
	inside revfs mount store mnt
	mkdir bound
	inside mount -n --bind mnt bound
	waiting nsenter --target "$NAMESPACE" --mount --root cat "$WORK/bound/@watch"
	fails_with "is still mounted at $MNT" inside revfs unmount bound
	mounted bound ""
	inside touch mnt/f
}

@test "a backup into the mount is refused under any of its names, and allowed where it once was" {
	inside revfs mount store mnt
	mkdir moved
	inside mount -n --move mnt moved
	fails_with "lies inside the mount" inside revfs -C moved backup "$WORK/moved/copy"
	inside revfs -C moved backup "$MNT/copy"
}
