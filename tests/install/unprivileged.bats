#!/usr/bin/env bats
# Mounting as an ordinary user, and being told why not.

load ../helpers
load ../namespace

setup() {
	common_setup
	namespace_begin
	install -d -o 65534 home
	cd home || return
}

teardown() {
	namespace_end
	common_teardown
}

fuse_settings() {
	echo "$1" >"$WORK/fuse.conf"
	inside mount -n --bind "$WORK/fuse.conf" /etc/fuse.conf
}

@test "a user mounts, time-travels and unmounts where /dev/fuse allows it" {
	namespace_fuse 666
	user_inside revfs mount store mnt
	user_inside sh -c 'echo one >mnt/f; echo two >mnt/f'
	same "$(user_inside cat mnt/@rev/2/f)" one
	fails_with "is busy" user_inside sh -c 'cd mnt; revfs unmount .; exit $?'
	AS_UID=1 fails_with "mounted by another user" user_inside revfs unmount mnt
	user_inside revfs unmount mnt
	same "$(inside ls -A mnt)" ""
}

@test "a user's dead mount is cleared by their next mount" {
	namespace_fuse 666
	user_inside revfs mount store "$PWD/mnt"
	user_inside sh -c 'echo x >mnt/f; sync mnt/f'
	kill -KILL "$(daemon_inside "$PWD/mnt")"
	user_inside revfs mount store mnt
	same "$(user_inside cat mnt/f)" x
}

@test "root unmounts a user's mount, which it may not enter" {
	namespace_fuse 666
	user_inside revfs mount store mnt
	user_inside sh -c 'echo x >mnt/f'
	inside revfs unmount mnt
	same "$(find store ! -uid 65534)" ""
	user_inside revfs mount store mnt
	same "$(user_inside cat mnt/f)" x
}

@test "a missing or closed /dev/fuse is named, and nothing is made" {
	fails_with "/dev/fuse is missing" inside revfs mount store mnt
	namespace_fuse 600
	fails_with "you may not open /dev/fuse" user_inside revfs mount store mnt
	same "$(ls -A)" ""
}

@test "without a working fusermount3 the cause is one line, and nothing is left" {
	namespace_fuse 666
	install -m 755 "$(command -v fusermount3)" "$WORK/without-setuid"
	inside mount -n --bind "$WORK/without-setuid" "$(command -v fusermount3)"
	run -1 user_inside revfs mount store mnt
	[[ $output == "revfs: "*fusermount3*"not permitted"* && ${#lines[@]} == 1 ]]
	same "$(ls -A)" ""
}

@test "--allow-other follows /etc/fuse.conf" {
	namespace_fuse 666
	fuse_settings '#user_allow_other'
	fails_with "user_allow_other in /etc/fuse.conf" user_inside revfs mount store mnt --allow-other
	fuse_settings user_allow_other
	user_inside revfs mount store mnt --allow-other
	user_inside sh -c 'echo x >mnt/f'
	same "$(AS_UID=1 user_inside cat mnt/f)" x
}

@test "a store or mountpoint that the user may not write is named" {
	namespace_fuse 666
	mkdir closed
	fails_with "cannot write to the store $PWD/closed: Permission denied" \
		user_inside revfs mount closed mnt
	fails_with "cannot make the directory $PWD/closed/store" user_inside revfs mount closed/store mnt
	fails_with "you need permission to write to it" user_inside revfs mount store closed
	same "$(find . -mindepth 1)" ./closed
}

@test "a store on a read-only disk mounts with --read-only" {
	namespace_fuse 600
	inside revfs mount store mnt
	inside sh -c 'echo x >mnt/f'
	inside revfs unmount mnt
	inside mount -n --bind -o ro store store
	fails_with "Read-only file system" inside revfs mount store mnt
	inside revfs mount store mnt --read-only
	same "$(inside cat mnt/f)" x
}
