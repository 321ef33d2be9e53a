# What the bats files share. A file that defines its own setup or teardown calls common_setup or
# common_teardown from it.
#
#   ROOT    the checkout                    WORK    the test's own directory, and where it starts
#   REVFS   the program, also on PATH       STORE   $WORK/store, made by the first mount
#   TOOLS   the built tests/*/tools         MNT     $WORK/mnt
#
# For an ext4 to fill or freeze, see loop_disk in disks.bash.
# shellcheck shell=bash

bats_require_minimum_version 1.5.0

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
REVFS=${REVFS:-$ROOT/build/revfs}
TOOLS=$ROOT/build/tests
PATH=$(dirname "$REVFS"):$PATH:/usr/sbin:/sbin
export ROOT REVFS TOOLS PATH

# shellcheck source=tests/mounts.bash
source "$ROOT/tests/mounts.bash"
# shellcheck source=tests/disks.bash
source "$ROOT/tests/disks.bash"

common_setup() {
	# Not under bats' own directory, which other users cannot enter.
	WORK=$(realpath "$(mktemp -d "${TMPDIR:-/tmp}/revfs-test.XXXXXX")")
	STORE=$WORK/store
	MNT=$WORK/mnt
	export WORK STORE MNT
	chmod 755 "$WORK"
	umask 022
	cd "$WORK" || return
}

common_teardown() {
	cd / || return
	[[ -n ${WORK:-} ]] || return 0
	thaw_disks_under "$WORK"
	end_mounts_under "$WORK"
	chmod -R u+rwX "$WORK" 2>/dev/null || true
	rm -rf --one-file-system "$WORK"
}

setup() {
	common_setup
}

teardown() {
	common_teardown
}

# mount_store [OPTION...]
mount_store() {
	"$REVFS" mount "$STORE" "$MNT" "$@" 3>&-
}

# Leaves the mount first, if the shell is inside it.
unmount_store() {
	[[ $PWD/ != "$MNT"/* ]] || cd "$WORK" || return
	"$REVFS" unmount "$MNT"
}

# remount [OPTION...]: the shell ends up in the directory that it was in.
remount() {
	local directory=$PWD
	unmount_store && mount_store "$@" && cd "$directory" || return
}

# status_of NAME [MOUNTPOINT]: the value of one line of @ctl.
status_of() {
	local name value
	while read -r name value; do
		if [[ $name == "$1" ]]; then
			printf '%s\n' "$value"
			return
		fi
	done <<<"$(cat "${2:-$MNT}/@ctl")"
	echo "@ctl has no line named $1" >&2
	return 1
}

# revision [MOUNTPOINT]
revision() {
	status_of revision "${1:-$MNT}"
}

# daemon_pid [MOUNTPOINT]: sends the mount no request, so it also works on a stopped daemon.
daemon_pid() {
	daemon_of "${1:-$MNT}"
}

# same GOT WANT
same() {
	[[ $# -eq 2 && $1 == "$2" ]] && return
	printf 'got:  %s\nwant: %s\n' "${1-}" "${2-}" >&2
	return 1
}

# fails_with TEXT COMMAND...: the command fails, and TEXT is in what it prints.
fails_with() {
	local text=$1 printed
	shift
	if printed=$("$@" 2>&1 3>&-); then
		printf 'succeeded, but should fail with "%s": %s\n%s\n' "$text" "$*" "$printed" >&2
		return 1
	fi
	[[ $printed == *"$text"* ]] && return
	printf 'failed without "%s": %s\n%s\n' "$text" "$*" "$printed" >&2
	return 1
}

# eventually COMMAND...: tries until it succeeds, for PATIENCE seconds (20).
eventually() {
	local deadline=$((SECONDS + ${PATIENCE:-20}))
	while ((SECONDS < deadline)); do
		"$@" 2>/dev/null && return
		sleep 0.02
	done
	"$@" && return
	echo "never succeeded: $*" >&2
	return 1
}

# as_user COMMAND...: runs a program as user and group 65534, or AS_UID. It needs root. That user
# may be unable to reach the checkout, so `revfs` is a copy.
as_user() {
	local id=${AS_UID:-65534} word words=()
	[[ -e $WORK/.bin/revfs ]] || install -D -m 755 "$REVFS" "$WORK/.bin/revfs"
	for word; do
		[[ $word != "$REVFS" ]] || word=$WORK/.bin/revfs
		words+=("$word")
	done
	setpriv --reuid "$id" --regid "$id" --clear-groups \
		env PATH="$WORK/.bin:/usr/bin:/bin" REVFS="$WORK/.bin/revfs" "${words[@]}"
}

# stat_all DIRECTORY: all that stat says of it and of everything below it.
stat_all() {
	find "$1" -print0 | LC_ALL=C sort -z | xargs -0 stat -c '%n %i %f %h %u %g %s %b %.9X %.9Y %.9Z'
}
