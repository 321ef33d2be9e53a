# Text with a history, and a git repository to keep it in.
# shellcheck shell=bash

# source_text BYTES [SKIP]: that much of the kernel's headers.
source_text() {
	[[ -e $WORK/text ]] || cat /usr/include/linux/*.h >"$WORK/text"
	(($(stat -c %s "$WORK/text") >= $1 + ${2:-0})) || die "/usr/include/linux holds too little text"
	dd if="$WORK/text" iflag=skip_bytes,count_bytes bs=64k skip="${2:-0}" count="$1" status=none
}

# edit_line NUMBER LINES FILE...: changes one of the first LINES lines, another for each NUMBER.
edit_line() {
	sed -i "$(($1 * 7919 % $2 + 1))s/.*/#define EDIT_$1 $(($1 * 104729))/" "${@:3}"
}

# plain_git ARGUMENT...: git with none of the user's settings.
plain_git() {
	GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1 git -c init.defaultBranch=main -c gc.auto=0 \
		-c maintenance.auto=false -c core.fsync=none -c user.name=bench \
		-c user.email=bench@example.org "$@"
}

# commit_all DIRECTORY
commit_all() {
	plain_git -C "$1" add -A
	plain_git -C "$1" commit -qm save
}
