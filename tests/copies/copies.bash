# What the tests of send and receive share. The sender is the mount `mnt`, and the copy is the
# store `copy`, which `look` shows at `old`.
# shellcheck shell=bash

# copy_over [SEND OPTION...]
copy_over() {
	revfs -C mnt send "$@" >stream && same "$(revfs receive copy <stream)" "revision $(revision)"
}

look() {
	revfs mount "$WORK/copy" "$WORK/old" --read-only --xattr 3>&-
}

# Unmounts `old`, and checks the store.
leave() {
	revfs unmount "$WORK/old" && revfs check copy
}

# describe DIRECTORY: all that stat says of what is in it, and the bytes of its files.
describe() (
	# The atime of a directory without a key is that of the mounting.
	cd "$1" && stat_all . | sed -E '/^\.(\/@bare)? /s/[^ ]+ ([^ ]+ [^ ]+)$/\1/' &&
		find . -type l -printf '%p %l\n' -o -type f -exec cksum {} + | LC_ALL=C sort
)

same_tree() {
	diff <(describe mnt) <(describe old)
}

same_hash() {
	same "$(revfs -C old hash)" "$(revfs -C mnt hash)"
}

# The copy is equal to the sender, in its present and its past.
copy_is_equal() {
	look && same_tree && same_hash &&
		diff <(revfs -C mnt history --all --json) <(revfs -C old history --all --json) &&
		diff <(revfs -C mnt log --json) <(revfs -C old log --json) &&
		diff <(revfs -C mnt tag --json) <(revfs -C old tag --json) &&
		same "$(ls old/@rev)" "$(ls mnt/@rev)" && leave
}

# below GOT LIMIT
below() {
	(($1 < $2)) || { echo "$1 is not below $2" >&2 && return 1; }
}

stream_is_below() {
	below "$(stat -c %s stream)" "$1"
}

# patch_file FILE OFFSET TEXT
patch_file() {
	printf %s "$3" | dd of="$1" bs=64K seek="$2" oflag=seek_bytes conv=notrunc status=none
}

# All that a reader can learn of the unmounted store `copy`.
state_of_copy() {
	look && describe old && revfs -C old hash && revfs -C old tag --json &&
		revfs -C old history --all --json && grep -r '' old/@inline || return
	leave
}

# tend COMMAND...: runs a command of revfs on the copy, mounted for writing.
tend() {
	revfs mount "$WORK/copy" "$WORK/old" 3>&- && revfs -C old "$@" && leave
}
