#!/bin/bash
# Reading the first version of files that were edited many times, which lies at the far end of their
# deltas, beside the current version and `git cat-file` on a pack. Each read is on a fresh mount, so
# the daemon has nothing decoded.
ROUNDS=9
# shellcheck source=tests/bench/common.bash
source "$(dirname "$0")/common.bash"
# shellcheck source=tests/bench/edits.bash
source "$ROOT/tests/bench/edits.bash"

# make_history DIRECTORY COMMAND...: the command runs after each version.
make_history() {
	local version
	cp first/* "$1"
	"${@:2}"
	for ((version = 1; version <= versions; version++)); do
		edit_line "$version" "$lines" "$1"/f*
		"${@:2}"
	done
}

note_first_revision() {
	: "${first_revision[$1]:=$(readlink "$1/@rev/latest")}"
}

# sample_reads BUILD NAME DIRECTORY EXPECTED
sample_reads() {
	mount_store "$1"
	# This opens the snapshot, which is no part of reading a file.
	[[ -d $1/$3 ]]
	sample "$1-$size-$2" "$TOOLS/timed" read "${names[@]/#/$1/$3/}"
	cat "${names[@]/#/$1/$3/}" | cmp - <(cat "$4"/f*)
	unmount_store "$1"
}

cat_first() {
	cat "${names[@]/#/revfs/@rev/${first_revision[revfs]}/}" >got
}

cat_first_from_git() {
	plain_git -C disk cat-file --batch= <wanted >got
}

# compare_reads SIZE FILES VERSIONS
compare_reads() {
	local size=$1 versions=$3 lines file names=() build round title
	local -A first_revision=()
	mkdir first
	for ((file = 0; file < $2; file++)); do
		names+=("$(printf f%03d "$file")")
		source_text "$size" $((file * size)) >"first/${names[-1]}"
	done
	lines=$(wc -l first/* | sort -n | awk 'NR == 1 { print $1 }')

	start_subject disk
	plain_git init -q disk
	make_history disk commit_all disk
	plain_git -C disk repack -adfq
	plain_git -C disk ls-tree --object-only "HEAD~$versions" >wanted
	for build in "${BUILDS[@]}"; do
		start_subject "$build"
		make_history "$build" note_first_revision "$build"
		unmount_store "$build"
		pack_store "$build"
	done

	for ((round = 0; round < REPEATS; round++)); do
		for build in "${BUILDS[@]}"; do
			sample_reads "$build" first "@rev/${first_revision[$build]}" first
			sample_reads "$build" current . disk
		done
		mount_store revfs
		sample "cat-$size" calculate "1000 * $(seconds cat_first)"
		cat first/* | cmp - got
		unmount_store revfs
		sample "git-$size" calculate "1000 * $(seconds cat_first_from_git)"
		# It puts a newline before and after each file.
		for file in first/*; do echo && cat "$file" && echo; done | cmp - got
	done
	rm -r first disk disk.data "${BUILDS[@]}" "${BUILDS[@]/%/.data}"

	title="$((size / 1000)) kB, $versions edits ago"
	target "$title: reads a second" "revfs-$size-first" "the current version" "revfs-$size-current" least 0.5
	target "$title: one \`cat\` of $2 files, ms" "cat-$size" "\`git cat-file --batch\`" "git-$size" most 1
	beside_release "$((size / 1000)) kB, current: reads a second" "$size-current" least
	target "$title: reads a second" "revfs-$size-first" release "release-$size-first" least 0.5
}

compare_reads 6000 "$(full_or_quick 50 5)" "$(full_or_quick 300 5)"
compare_reads 1000000 "$(full_or_quick 3 1)" "$(full_or_quick 100 3)"
print_targets
