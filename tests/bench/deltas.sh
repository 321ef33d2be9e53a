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

# sample_programs NAME FILE BLOB: one process for one file.
sample_programs() {
	mount_store revfs
	sample "cat-$1" calculate "1000 * $(seconds into got cat "revfs/$2")"
	unmount_store revfs
	sample "git-$1" calculate "1000 * $(seconds into expected plain_git -C disk cat-file blob "$3")"
	cmp expected got
}

# into FILE COMMAND...
into() {
	"${@:2}" >"$1"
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
		sample_programs "$size-one" "@rev/${first_revision[revfs]}/f000" "$(head -n 1 wanted)"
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
	target "$title: \`cat\`, ms" "cat-$size-one" "\`git cat-file\`" "git-$size-one" most 1
	target "$title: one \`cat\` of $2 files, ms" "cat-$size" "\`git cat-file --batch\`" "git-$size" most 1
	beside_release "$((size / 1000)) kB, current: reads a second" "$size-current" least
	target "$title: reads a second" "revfs-$size-first" release "release-$size-first" least 0.5
}

# sample_version NAME REVISION BLOB
sample_version() {
	mount_store revfs
	[[ -d revfs/@rev/$2 ]]
	sample "$1" "$TOOLS/timed" read "revfs/@rev/$2/f"
	plain_git -C disk cat-file blob "$3" | cmp - "revfs/@rev/$2/f"
	unmount_store revfs
}

# compare_real_reads PROJECT REPOSITORY: the file that it changed most often. Ten of its old versions
# are tried, and the slowest is then measured.
compare_real_reads() {
	local path blob blobs=() revisions=() last number round slowest title
	git -C "$2" ls-tree -r --name-only HEAD >present
	path=$(git -C "$2" log --first-parent --format= --name-only | grep -Fxf present |
		sort | uniq -c | sort -n | sed -n '$s/^ *[0-9]* //p')
	git -C "$2" log --first-parent --reverse --format= --raw --no-abbrev --diff-filter=AM -- "$path" |
		cut -d' ' -f4 | uniq >blobs
	mapfile -t -n "$(full_or_quick 0 3)" blobs <blobs
	last=$((${#blobs[@]} - 1))
	start_subject disk
	plain_git init -q disk
	start_subject revfs
	for blob in "${blobs[@]}"; do
		git -C "$2" cat-file blob "$blob" | tee disk/f >revfs/f
		revisions+=("$(readlink revfs/@rev/latest)")
		commit_all disk
	done
	plain_git -C disk repack -adfq
	unmount_store revfs
	pack_store revfs

	for ((number = 0; number < last; number += last / 10 + 1)); do
		for ((round = 0; round < $(full_or_quick 3 1); round++)); do
			sample_version "$1-$number" "${revisions[number]}" "${blobs[number]}"
		done
		echo "$(median "$1-$number") $number"
	done >rates
	slowest=$(sort -g rates | sed -n '1s/.* //p')
	for ((round = 0; round < REPEATS; round++)); do
		sample_version "$1-old" "${revisions[slowest]}" "${blobs[slowest]}"
		sample_version "$1-current" "${revisions[last]}" "${blobs[last]}"
		sample_programs "$1" "@rev/${revisions[slowest]}/f" "${blobs[slowest]}"
	done
	rm -r disk disk.data revfs revfs.data

	title="$1's \`$path\`, $((last - slowest)) edits ago"
	target "$title: reads a second" "$1-old" "the current version" "$1-current" least 0.5
	target "$title: \`cat\`, ms" "cat-$1" "\`git cat-file\`" "git-$1" most 1
}

compare_reads 6000 "$(full_or_quick 50 5)" "$(full_or_quick 300 5)"
compare_reads 1000000 "$(full_or_quick 3 1)" "$(full_or_quick 100 3)"
for repository in "${MORE_REPOSITORIES[@]}"; do
	compare_real_reads "${repository##*/}" "$repository"
done
print_targets
