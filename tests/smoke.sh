#!/bin/bash
# A quick walk through a real mount, for `make check`. Each step builds on the ones before it. It
# prints TAP for tests/run by itself, so that it needs neither bats nor root.
set -u

ROOT=$(cd "$(dirname "$0")/.." && pwd)
REVFS=${REVFS:-$ROOT/build/revfs}
# shellcheck source=tests/mounts.bash
source "$ROOT/tests/mounts.bash"

WORK=$(mktemp -d "${TMPDIR:-/tmp}/revfs-smoke.XXXXXX") && WORK=$(realpath "$WORK") || exit
trap 'cd /; end_mounts_under "$WORK"; rm -rf --one-file-system "$WORK"' EXIT
cd "$WORK" || exit

# prints WANT COMMAND...
prints() {
	local got
	got=$("${@:2}")
	[[ $got == "$1" ]] && return
	printf '%s\ngot:  %s\nwant: %s\n' "${*:2}" "$got" "$1"
	return 1
}

a_new_store_mounts() {
	"$REVFS" mount "$WORK/store" "$WORK/mnt"
	grep -qx 'revision 1' mnt/@ctl
}

each_save_is_a_revision() {
	echo one >mnt/f
	echo two >mnt/f
	prints two cat mnt/f
	prints one cat mnt/@rev/2/f
	grep -qx 'revision 3' mnt/@ctl
}

diff_and_restore_reach_the_past() {
	"$REVFS" -C mnt diff 2 3 >changes
	grep -qx -- -one changes
	grep -qx +two changes
	"$REVFS" -C mnt restore 2 f
	prints one cat mnt/f
}

a_large_file_survives_a_rename() {
	seq 300000 >large
	mkdir mnt/old
	cp large mnt/old/
	mv mnt/old mnt/new
	cmp large mnt/new/large
}

files_are_keys() {
	"$REVFS" -C mnt kv put /key value
	prints value cat mnt/key
	prints one "$REVFS" -C mnt kv get /f --print-value-only
}

a_transaction_commits_only_if_its_command_succeeds() {
	"$REVFS" -C mnt atomic -- sh -c 'echo kept >a'
	if "$REVFS" -C mnt atomic -- sh -c 'echo dropped >a; false'; then return 1; fi
	prints kept cat mnt/a
}

the_unmounted_store_passes_its_check() {
	"$REVFS" unmount mnt
	[[ ! -e mnt/f ]]
	"$REVFS" check store
}

files_and_history_are_there_after_a_remount() {
	"$REVFS" mount "$WORK/store" "$WORK/mnt"
	cmp large mnt/new/large
	prints two cat mnt/@rev/3/f
	"$REVFS" unmount mnt
}

steps=(
	a_new_store_mounts
	each_save_is_a_revision
	diff_and_restore_reach_the_past
	a_large_file_survives_a_rename
	files_are_keys
	a_transaction_commits_only_if_its_command_succeeds
	the_unmounted_store_passes_its_check
	files_and_history_are_there_after_a_remount
)
echo "1..${#steps[@]}"
for index in "${!steps[@]}"; do
	# Not as the condition of an `if`, where bash would ignore `set -e`.
	(
		set -eE
		trap 'echo "line $LINENO failed: $BASH_COMMAND" >&2' ERR
		"${steps[index]}"
	) >log 2>&1
	status=$?
	((status == 0)) || printf 'not '
	echo "ok $((index + 1)) - ${steps[index]//_/ }"
	((status == 0)) || { sed 's/^/# /' log && exit 1; }
done
