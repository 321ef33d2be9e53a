#!/bin/bash
# The room that history takes, beside the release, btrfs with a snapshot after each save, and git's
# pack. A store's size is db_size after `revfs defrag`.
# shellcheck source=tests/bench/common.bash
source "$(dirname "$0")/common.bash"
# shellcheck source=tests/bench/edits.bash
source "$ROOT/tests/bench/edits.bash"

# A kind of work is a function that changes the directory $tree, of the file system $subject. It calls
# `saved` after each save, and `count_from_here` if only the later growth counts. Its `check_`
# function then verifies a store, on a fresh mount.

saved() {
	case $subject in
	btrfs) btrfs -q subvolume snapshot -r "$tree" "btrfs/$((++snapshots))" ;;
	disk) commit_all "$tree" ;;
	esac
}

# pack_bytes GIT_DIRECTORY COMMIT
pack_bytes() {
	plain_git -C "$1" rev-list --first-parent --objects "$2" |
		plain_git -C "$1" pack-objects -q --no-reuse-delta --stdout | wc -c
}

bytes_used() {
	case $subject in
	btrfs)
		btrfs -q filesystem sync btrfs
		btrfs filesystem df -b btrfs | awk -F 'used=' '/^(Data|Metadata)/ { sum += $2 } END { printf "%.0f\n", sum }'
		;;
	disk) pack_bytes "$tree" HEAD ;;
	*)
		on_mount "$subject" defrag >/dev/null
		awk '$1 == "db_size" { print $2 }' "$subject/@ctl"
		;;
	esac
}

count_from_here() {
	baseline=$(bytes_used)
}

# measure SUBJECT WORK...: prints the bytes.
measure() {
	local subject=$1 tree=$WORK/$1 baseline=0 snapshots=0 used
	start_subject "$subject"
	case $subject in
	btrfs) tree+=/live && count_from_here ;;
	disk) plain_git init -q "$tree" ;;
	esac
	"${@:2}" >&2
	used=$(bytes_used)
	if [[ $subject == revfs || $subject == release ]]; then
		unmount_store "$subject"
		mount_store "$subject"
		"check_$2" "${@:3}" >&2
	fi
	stop_subject "$subject"
	echo $((used - baseline))
}

# edits BYTES COUNT
edits() {
	local number lines
	source_text "$1" >"$tree/f"
	saved
	lines=$(wc -l <"$tree/f")
	for ((number = 1; number <= $2; number++)); do
		edit_line "$number" "$lines" "$tree/f"
		saved
	done
}

check_edits() {
	local number lines versions
	mapfile -t versions < <(find "$tree/@history/f/" -mindepth 1 -printf '%f\n' | sort -n)
	((${#versions[@]} == $2 + 1)) || die "$subject has ${#versions[@]} versions after $2 edits"
	source_text "$1" >expected
	lines=$(wc -l <expected)
	for ((number = 0; number <= $2; number++)); do
		((number == 0)) || edit_line "$number" "$lines" expected
		cmp expected "$tree/@history/f/${versions[number]}"
	done
}

# second_copy NAME [LINE]: with dd, since cp would ask the file system to share the bytes.
second_copy() {
	dd if=noise of="$tree/first" bs=1M status=none
	saved
	count_from_here
	{ printf %s "${2:+$2$'\n'}" && cat noise; } | dd of="$tree/$1" bs=1M iflag=fullblock status=none
	saved
}

check_second_copy() {
	cmp noise "$tree/@history/first/$(find "$tree/@history/first/" -mindepth 1 -printf '%f\n' | sort -n | sed -n 1p)"
	{ printf %s "${2:+$2$'\n'}" && cat noise; } | cmp - "$tree/$1"
}

# move DIRECTORY
move() {
	cp -r "$1" "$tree/old"
	saved
	count_from_here
	mv "$tree/old" "$tree/new"
	saved
}

check_move() {
	diff -r "$1" "$tree/new"
}

# links COUNT
links() {
	local number
	source_text 4000 >"$tree/0"
	saved
	for ((number = 1; number <= $1; number++)); do
		ln "$tree/0" "$tree/$number"
		saved
	done
}

check_links() {
	(($(stat -c %h "$tree/1") == $1 + 1)) || die "$subject has lost count of the links"
	source_text 4000 | cmp - "$tree/$1"
}

# replay: checks out each of `commits` in turn. It notes the revision of every hundredth.
replay() {
	local number
	rm -f history.git/index revisions
	for number in "${!commits[@]}"; do
		plain_git --git-dir="$WORK/history.git" -C "$tree" --work-tree=. \
			checkout -qf --detach "${commits[number]}"
		saved
		if [[ $subject != btrfs ]] && ((number % 100 == 0 || number == ${#commits[@]} - 1)); then
			echo "$(readlink "$tree/@rev/latest") ${commits[number]}" >>revisions
		fi
	done
}

check_replay() {
	local revision commit in_snapshot
	while read -r revision commit; do
		in_snapshot=(plain_git --git-dir="$WORK/history.git" -C "$tree/@rev/$revision" --work-tree=.)
		rm history.git/index
		"${in_snapshot[@]}" read-tree "$commit"
		"${in_snapshot[@]}" diff --quiet --ignore-submodules ||
			die "revision $revision of $subject is not commit $commit"
	done <revisions
}

# print_row TITLE MOST_BYTES GIT_BYTES WORK...: GIT_BYTES is empty if git cannot hold the work.
print_row() {
	local ours release btrfs
	ours=$(measure revfs "${@:4}")
	release=$(measure release "${@:4}")
	btrfs=$(measure btrfs "${@:4}")
	printf '%s\t%s\t%s\t%s\n' "$1" "$ours" "$3" "$btrfs" >>"$RESULTS/size.bytes"
	title=$1 awk -v most="$2" -v git="$3" -v ours="$ours" -v release="$release" -v btrfs="$btrfs" '
		function kb(bytes) { return sprintf(bytes < 1e4 ? "%.1f" : "%.0f", bytes / 1e3) }
		BEGIN {
			printf "| %s | %s | %s | %s | %s | %s | %s | %s |\n", ENVIRON["title"], kb(ours),
				kb(release), kb(btrfs), git == "" ? "" : kb(git),
				git == "" || ours <= 0 ? "" : sprintf("%.2f", git / ours), kb(most),
				ours <= most ? "met" : "**missed**"
		}'
}

# row TITLE MOST_BYTES WORK...
row() {
	local pack
	pack=$(measure disk "${@:3}")
	print_row "$1" "$2" "$pack" "${@:3}"
}

# history_row TITLE REPOSITORY: its first-parent history, in at most 1.5 times git's pack of that.
history_row() {
	local commits pack
	git -C "$2" rev-list --first-parent --reverse HEAD >commits
	mapfile -t -n "$(full_or_quick 0 3)" commits <commits
	git clone -q --bare --shared "$2" history.git
	# Files are checked out as they are stored, whatever the project's own attributes say.
	mkdir -p history.git/info
	echo '* -text -eol -filter -ident -working-tree-encoding' >history.git/info/attributes
	pack=$(pack_bytes history.git "${commits[-1]}")
	print_row "$1, ${#commits[@]} commits" $((pack * 3 / 2)) "$pack" replay
	rm -rf history.git
}

: >"$RESULTS/size.bytes"
echo "| Work, kB | revfs | release | btrfs | git's pack | git ÷ revfs | Target | |"
echo '|---|--:|--:|--:|--:|--:|--:|---|'
history_row "revfs's own history" "$ROOT"
for repository in "${MORE_REPOSITORIES[@]}"; do
	history_row "${repository##*/}'s history" "$repository"
done

count=$(full_or_quick 1000 10)
row "$count one-line \`sed -i\` of a 6 kB file" 600000 edits 6000 "$count"
count=$(full_or_quick 100 3)
row "$count one-line \`sed -i\` of a 1 MB text" 1000000 edits 1000000 "$count"
count=$(full_or_quick 100 2)
head -c "${count}MB" /dev/urandom >noise
row "a second copy of $count MB of noise: growth" 1000000 second_copy second
row "the same rewritten with a line in front: growth" 1000000 second_copy first 'one more line'
headers=$(full_or_quick /usr/include/linux /usr/include/linux/netfilter)
row "\`mv\` of a copy of $headers: growth" 250000 move "$headers"
count=$(full_or_quick 400 10)
print_row "$count hard links to a 4 kB file" 400000 '' links "$count"
# The release would need four times the room again, so this row is revfs's alone.
twice=$(measure revfs links $((2 * count)))
echo "| $((2 * count)) hard links | $((twice / 1000)) | | | | | 800 | $( ((twice <= 800000)) && echo met || echo '**missed**') |"
