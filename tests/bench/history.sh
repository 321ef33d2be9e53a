#!/bin/bash
# tests/bench/history.sh [SMALL LARGE]: what questions about the past cost in stores of 100,000 and
# 1,000,000 revisions, as a Markdown table. The two stores take turns, REPEATS (9) times. Every
# answer is checked. It fails if one is wrong, or takes over twice as long in the larger store.
set -euo pipefail
export LC_ALL=C

root=$(cd "$(dirname "$0")/../.." && pwd)
revfs=${REVFS:-$root/build/revfs}
sizes=("${1:-100000}" "${2:-1000000}")
repeats=${REPEATS:-9}
first_second=1700000000 # as in tools/fill_history.c
# shellcheck source=tests/bench/median.bash
source "$root/tests/bench/median.bash"
make -s -C "$root" build/revfs build/tests/bench/tools/fill_history >&2

work=$(mktemp -d "${TMPDIR:-/tmp}/revfs-bench.XXXXXX")
mounts=()
clean_up() {
	cd /
	for mount in "${mounts[@]}"; do "$revfs" unmount "$mount" || true; done
	rm -rf --one-file-system "$work"
}
trap clean_up EXIT

# Each question sets `times` to how often it is asked, writes the right answer to $work/want, and
# has `timed` run it. `size` is the store's last revision, and `round` moves it about the history.
timed() {
	local start=${EPOCHREALTIME/./}
	"$@" >"$work/got"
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
	repeatedly versions_of_one | sort >"$work/want"
	timed repeatedly read_history
	sort -o "$work/got" "$work/got"
}

ask_time() {
	local paths
	times=1000
	mapfile -t paths < <(spread | awk -v first="$first_second" '{ print "@at/@" first + $1 ".5" }')
	spread | sed 's|^|../@rev/|' >"$work/want"
	timed readlink "${paths[@]}"
}

# ask_log WANT_COMMAND [PATH]
ask_log() {
	times=20
	repeatedly "$1" >"$work/want"
	timed repeatedly "$revfs" log -n 20 "${@:2}"
	cut -f1 "$work/got" >"$work/column" && mv "$work/column" "$work/got"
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
	spread | differences >"$work/want"
	timed cat "${paths[@]}"
	sort -o "$work/got" "$work/got"
}

ask_patch() {
	local from=$((size / 2 + round * 11))
	times=3
	repeatedly seq $((from + 1)) $((from + 10)) | sort >"$work/want"
	timed repeatedly "$revfs" diff "$from" $((from + 10))
	sed -n 's/^+\([0-9]\)/\1/p' "$work/got" | sort >"$work/column" && mv "$work/column" "$work/got"
}

# row TITLE QUESTION...
row() {
	local title=$1
	shift
	rm -f "$work"/times.*
	for ((round = 1; round <= repeats; round++)); do
		for size in "${sizes[@]}"; do
			cd "$work/mnt.$size"
			"$@"
			cmp "$work/got" "$work/want" >&2
			echo $((elapsed / times)) >>"$work/times.$size"
		done
	done
	paste <(median_and_range <"$work/times.${sizes[0]}") <(median_and_range <"$work/times.${sizes[1]}") |
		awk -v title="$title" '
		function cell(median, lowest, highest) {
			return sprintf("%.3f (%.3f to %.3f)", median / 1e3, lowest / 1e3, highest / 1e3)
		}
		{
			ratio = $4 / $1
			printf "| %s | %s | %s | %.2f |\n", title, cell($1, $2, $3), cell($4, $5, $6), ratio
			exit ratio > 2
		}' || status=1
}

for size in "${sizes[@]}"; do
	"$root/build/tests/bench/tools/fill_history" "$work/store.$size" "$size"
	"$revfs" mount "$work/store.$size" "$work/mnt.$size" >/dev/null
	mounts+=("$work/mnt.$size")
done

status=0
echo "| Milliseconds: median (range) of $repeats | ${sizes[0]} revisions | ${sizes[1]} revisions | Ratio |"
echo '|---|---|---|---|'
row 'list and read the 100 versions of one file' ask_history
row "a lookup under \`@at\`" ask_time
row "\`revfs log -n 20\`" ask_log newest_of_all
row "\`revfs log -n 20\` of one file" ask_log newest_of_one one
row "\`@diff\` over 10 revisions" ask_diff
row "\`revfs diff\` over 10 revisions" ask_patch
((status == 0))
