# The seven kinds of small-file work.
# shellcheck shell=bash

FILES=${FILES:-$(full_or_quick 8000 200)}
# shellcheck disable=SC2034 # for the scripts that source this
COLUMNS_OF_WORK=(create overwrite read reread stat list delete)

# sample_column COLUMN OPERATION DIRECTORY SUBJECT...
sample_column() {
	local subject
	for subject in "${@:4}"; do
		sample "$subject-$1" undisturbed "$subject" "$TOOLS/fsload" "$2" "$subject/$3" "$FILES"
	done
}

# sample_columns DIRECTORY SUBJECT...: the subjects take turns at each kind of work, since a virtual
# machine's speed drifts within seconds. Read, stat and list start with nothing cached.
sample_columns() {
	local subject
	sample_column create put "$@"
	sample_column overwrite put "$@"
	forget "${@:2}"
	sample_column read get "$@"
	sample_column reread get "$@"
	forget "${@:2}"
	sample_column stat stat "$@"
	forget "${@:2}"
	sample_column list list "$@"
	sample_column delete del "$@"
	for subject in "${@:2}"; do
		[[ -z $(ls "$subject/$1") ]] || die "$subject still lists files that were deleted"
	done
}
