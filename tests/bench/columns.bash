# The seven kinds of small-file work.
# shellcheck shell=bash

FILES=${FILES:-$(full_or_quick 8000 200)}
# shellcheck disable=SC2034 # for the scripts that source this
COLUMNS_OF_WORK=(create overwrite read reread stat list delete)

# sample_columns NAME MOUNTPOINT DIRECTORY. Read, stat and list start with nothing cached.
sample_columns() {
	local load=$TOOLS/fsload
	sample "$1-create" "$load" put "$3" "$FILES"
	sample "$1-overwrite" "$load" put "$3" "$FILES"
	forget "$2"
	sample "$1-read" "$load" get "$3" "$FILES"
	sample "$1-reread" "$load" get "$3" "$FILES"
	forget "$2"
	sample "$1-stat" "$load" stat "$3" "$FILES"
	forget "$2"
	sample "$1-list" "$load" list "$3" "$FILES"
	sample "$1-delete" "$load" del "$3" "$FILES"
	[[ -z $(ls "$3") ]] || die "$1 still lists files that were deleted"
}
