# What the tests of history, blame and browse share. Each starts inside a fresh mount.
# shellcheck shell=bash

setup() {
	common_setup
	export TZ=UTC LC_ALL=C
	unset REVFS_PAGER PAGER LESS NO_COLOR
	mount_store
	cd "$MNT" || return
}

# act PROGRAM ARGUMENT...: runs it as an action of its own.
act() {
	setsid -w "$@"
}

# act_sh SCRIPT
act_sh() {
	act bash -c "$1"
}

# put FILE LINE...: an action of tee's.
put() {
	printf '%s\n' "${@:2}" | act tee "$1" >/dev/null
}
