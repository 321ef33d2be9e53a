# What the tests of purging, exclusion and thinning share, beside history.bash.
# shellcheck shell=bash

load ../history/history

SECRET=hunter2-Zq8xW1v7Kp

# noise SIZE: bytes that do not compress, so that a secret among them is stored as it is.
noise() {
	head -c "$1" /dev/urandom
}

# holders [TEXT]: the store's files that have it.
holders() {
	grep -rlaF -- "${1:-$SECRET}" "$STORE" | sed 's|.*/||' | sort | paste -sd ' '
}

is_stored() {
	revfs sync >/dev/null
	[[ -n $(holders "$@") ]]
}

is_erased() {
	same "$(holders "$@")" ""
}

versions_are() {
	same "$(status_of versions)" "$1"
}

# Unmounts and checks the store, and mounts it again.
is_sound() {
	unmount_store && revfs check "$STORE" | grep -q '^sound' && mount_store "$@" && cd "$MNT" || return
}
