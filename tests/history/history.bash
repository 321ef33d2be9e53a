# What the tests of history share. Each starts inside a fresh mount.
# shellcheck shell=bash

setup() {
	common_setup
	export TZ=UTC LC_ALL=C
	mount_store
	cd "$MNT" || return
}

# names DIRECTORY: its entries on one line, numbers in their order.
names() {
	find "$1/" -mindepth 1 -maxdepth 1 -printf '%f\n' | sort -V | paste -sd ' '
}

# lines LINE...: with escapes such as \t.
lines() {
	printf '%b\n' "$@"
}

# missing PATH...
missing() {
	local path
	for path; do
		fails_with 'No such file or directory' stat "$path" || return
	done
}

# ctl LINE
ctl() {
	printf '%s\n' "$1" >"$MNT/@ctl"
}

# describe DIRECTORY: all that a restore brings back, but for the bytes.
describe() {
	(cd "$1" && find . -mindepth 1 \( -type d -printf '%p %M %U %G\n' \) -o \
		-printf '%p %M %U %G %n %s %T@ %l\n' | sort)
}

# same_trees A B
same_trees() {
	same "$(describe "$1")" "$(describe "$2")" && diff -r --no-dereference "$1/" "$2/"
}

# on_terminal COMMAND: what a shell command prints to a terminal.
on_terminal() {
	TERM=xterm SHELL=/bin/bash script -qec "$1" /dev/null </dev/null | tr -d '\r'
}

# shift_clock SECONDS: moves time itself, for a daemon that remount_shifted started.
shift_clock() {
	ln -sfn -- "$1" "$WORK/shift"
}

# skew_clock SECONDS: makes that daemon's clock wrong by so much.
skew_clock() {
	ln -sfn -- "$1" "$WORK/skew"
}

# remount_shifted [OPTION...]
remount_shifted() {
	unmount_store &&
		CLOCK_SHIFT=$WORK/shift CLOCK_ERROR=$WORK/skew LD_PRELOAD=$TOOLS/history/shifted_clock.so \
			ASAN_OPTIONS=verify_asan_link_order=0 mount_store "$@" &&
		cd "$MNT" || return
}
