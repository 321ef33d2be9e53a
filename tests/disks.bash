# Disks of a test's own, which it may fill or freeze.
# shellcheck shell=bash

# loop_disk DIRECTORY SIZE [MKFS_OPTION...]: makes DIRECTORY, which is under $WORK, and mounts a
# new ext4 of SIZE there, kept in the file DIRECTORY.image. common_teardown thaws and unmounts it.
loop_disk() {
	local directory=$1 size=$2 complaint
	shift 2
	[[ $EUID == 0 ]] || { echo "this test needs root, to mount a disk" >&2 && return 1; }
	mkdir -p "$directory" && truncate -s "$size" "$directory.image" &&
		mkfs.ext4 -q -b 4096 -m 0 "$@" "$directory.image" || return
	complaint=$(mount -t ext4 -o loop "$directory.image" "$directory" 2>&1) && return
	cat >&2 <<-END
		This test needs a loop device, and could not mount an ext4 on one:
		  $complaint
		On a host, run 'modprobe loop'. In a chroot, bind-mount the host's /dev. A container
		needs /dev/loop-control and /dev/loop[0-9]*, as 'docker run --privileged' gives it.
	END
	return 1
}

# thaw_disks_under DIRECTORY: undoes fsfreeze. Whoever writes to a frozen disk cannot be killed.
thaw_disks_under() {
	local target
	while read -r target; do
		printf -v target '%b' "$target"
		[[ $target != "$1"/* ]] || fsfreeze --unfreeze "$target" 2>/dev/null || true
	done < <(findmnt --raw -n -t ext4 -o TARGET)
}
