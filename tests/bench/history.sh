#!/bin/bash
# What questions about the past cost in packed stores of 100,000 and 1,000,000 revisions, in
# milliseconds. The stores take turns, and every answer is checked.
ROUNDS=9
# shellcheck source=tests/bench/common.bash
source "$(dirname "$0")/common.bash"

smaller=$(full_or_quick 100000 10000)
larger=$(full_or_quick 1000000 20000)
first_second=1700000000 # as in tools/fill_history.c

# Each question sets `times` to how often it is asked, writes the right answer to $WORK/want, and
# has `timed` run it. `size` is the store's last revision, and `round` moves it about the history.
timed() {
	local start=${EPOCHREALTIME/./}
	"$@" >"$WORK/got"
	elapsed=$((${EPOCHREALTIME/./} - start))
}

repeatedly() {
	local i
	for ((i = 0; i < times; i++)); do "$@"; done
}

# The revisions of /one, or with -r the newest first.
versions_of_one() {
	seq $((size / 100)) $((size / 100)) "$size" | sort -n "$@"
}

# spread: `times` revisions from all over the history.
spread() {
	seq $((size / 10 + round * 11)) $((size * 8 / 10 / times)) "$size" | sed -n "1,${times}p"
}

read_history() {
	cat @history/one/*
}

ask_history() {
	times=10
	repeatedly versions_of_one | sort >"$WORK/want"
	timed repeatedly read_history
	sort -o "$WORK/got" "$WORK/got"
}

ask_time() {
	local paths
	times=1000
	mapfile -t paths < <(spread | awk -v first="$first_second" '{ print "@at/@" first + $1 ".5" }')
	spread | sed 's|^|../@rev/|' >"$WORK/want"
	timed readlink "${paths[@]}"
}

# ask_log WANT_COMMAND [PATH]
ask_log() {
	times=20
	repeatedly "$1" >"$WORK/want"
	timed repeatedly "$revfs" log -n 20 "${@:2}"
	cut -f1 "$WORK/got" >"$WORK/column" && mv "$WORK/column" "$WORK/got"
}

newest_of_all() {
	seq "$size" -1 $((size - 19))
}

newest_of_one() {
	versions_of_one -r | sed -n 1,20p
}

# The lines of @diff/N..N+10, for each N on stdin. All files exist by then, /one too.
differences() {
	awk -v size="$size" '{
		for (revision = $1 + 1; revision <= $1 + 10; revision++) {
			file = revision % (size / 10)
			print "M\t" (revision % (size / 100) ? int(file / 100) "/" file % 100 : "one")
		}
	}' | sort
}

ask_diff() {
	local paths
	times=200
	mapfile -t paths < <(spread | awk '{ print "@diff/" $1 ".." $1 + 10 }')
	spread | differences >"$WORK/want"
	timed cat "${paths[@]}"
	sort -o "$WORK/got" "$WORK/got"
}

ask_patch() {
	local from=$((size / 2 + round * 11))
	times=3
	repeatedly seq $((from + 1)) $((from + 10)) | sort >"$WORK/want"
	timed repeatedly "$revfs" diff "$from" $((from + 10))
	sed -n 's/^+\([0-9]\)/\1/p' "$WORK/got" | sort >"$WORK/column" && mv "$WORK/column" "$WORK/got"
}

# row TITLE QUESTION...
row() {
	local title=$1 name=${*:2} build
	name=${name// /-}
	for ((round = 1; round <= REPEATS; round++)); do
		for build in "${BUILDS[@]}"; do
			revfs=$(program_of "$build")
			for size in "$smaller" "$larger"; do
				cd "$WORK/$build-$size" || exit
				"${@:2}"
				cmp "$WORK/got" "$WORK/want" >&2
				sample "$build-$size-$name" calculate "$elapsed / $times / 1000"
			done
		done
	done
	target "$title, ms" "revfs-$larger-$name" "the smaller" "revfs-$smaller-$name" most 2
	beside_release "$title, ms" "$larger-$name" most
}

for build in "${BUILDS[@]}"; do
	for size in "$smaller" "$larger"; do
		fill_store "$build-$size" fill_history "$size"
		pack_store "$build-$size"
		mount_store "$build-$size"
	done
done

row 'list and read the 100 versions of one file' ask_history
row "a lookup under \`@at\`" ask_time
row "\`revfs log -n 20\`" ask_log newest_of_all
row "\`revfs log -n 20\` of one file" ask_log newest_of_one one
row "\`@diff\` over 10 revisions" ask_diff
row "\`revfs diff\` over 10 revisions" ask_patch
echo "At $larger revisions; the smaller store has $smaller."
echo
print_targets
