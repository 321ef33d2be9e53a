#!/usr/bin/env bats
# The tests' own disks leave nothing behind, and say what they lack.

load ../helpers
load ../namespace

teardown() {
	namespace_end
	common_teardown
}

has_no_loop_device() {
	[[ $(losetup --list -n -O BACK-FILE) != *"$1"* ]]
}

@test "a frozen disk with a blocked writer is thawed, unmounted and detached" {
	loop_disk "a disk" 16M
	run -1 has_no_loop_device "$WORK"
	fsfreeze --freeze "a disk"
	touch "a disk/f" 3>&- &
	common_teardown
	wait $! || true
	[[ ! -e $WORK ]]
	eventually has_no_loop_device "$WORK"
}

@test "without loop devices the failure names them" {
	namespace_begin
	# shellcheck disable=SC2016 # for the inner shell
	fails_with "needs a loop device" \
		inside bash -c 'source "$ROOT/tests/disks.bash"; loop_disk disk 16M'
}
