# Finding and ending the mounts that a test made.
# shellcheck shell=bash

# mounts_under DIRECTORY: the mountpoints, deepest first, each followed by a NUL.
mounts_under() {
	local target
	while read -r _ _ _ _ target _; do
		printf -v target '%b' "${target//\\/\\0}"
		[[ $target != "$1"/* ]] || printf '%s\0' "$target"
	done < <(tac /proc/self/mountinfo)
}

# daemon_of MOUNTPOINT: the process that holds /dev/fuse and has MOUNTPOINT among its arguments.
# In a chroot, the link of a process in another mount namespace starts with the chroot's path.
daemon_of() {
	local pid word words
	for pid in $(pgrep -x 'revfs|mount\.revfs'); do
		mapfile -d '' words 2>/dev/null <"/proc/$pid/cmdline" || continue
		for word in "${words[@]}"; do
			[[ $word == "$1" ]] || continue
			[[ -n $(find "/proc/$pid/fd" -lname '*/dev/fuse' -print -quit 2>/dev/null) ]] || break
			echo "$pid"
			return
		done
	done
	echo "no daemon serves $1" >&2
	return 1
}

# end_mounts_under DIRECTORY: also ends those that are busy, stopped or dead.
end_mounts_under() {
	local target targets pid
	mapfile -d '' targets < <(mounts_under "$1")
	for target in "${targets[@]}"; do
		timeout -s KILL 10 "$REVFS" unmount "$target" 2>/dev/null && continue
		if pid=$(daemon_of "$target" 2>/dev/null); then
			kill -KILL "$pid" 2>/dev/null || true
		fi
		umount --lazy --no-canonicalize "$target" 2>/dev/null ||
			fusermount3 -uzq "$target" || true
	done
}
