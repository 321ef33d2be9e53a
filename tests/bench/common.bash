# What the benchmarks share: a work directory, the peers, samples, and the table of targets.
# shellcheck shell=bash
set -euo pipefail
shopt -s inherit_errexit
export LC_ALL=C

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
REVFS=${REVFS:-$ROOT/build/revfs}
TOOLS=$ROOT/build/tests/bench/tools
RESULTS=$ROOT/build/bench
REPEATS=${REPEATS:-5}
TARGETS=$RESULTS/$(basename "$0" .sh).targets

# shellcheck source=tests/mounts.bash
source "$ROOT/tests/mounts.bash"
# shellcheck source=tests/etcd.bash
source "$ROOT/tests/etcd.bash"
# shellcheck source=tests/bench/median.bash
source "$ROOT/tests/bench/median.bash"

((EUID == 0)) || {
	echo "the benchmarks empty the kernel's caches, which takes root" >&2
	exit 1
}
WORK=$(realpath "$(mktemp -d "${TMPDIR:-/tmp}/revfs-bench.XXXXXX")")
mkdir -p "$RESULTS" "$WORK/samples"
: >"$TARGETS"
cd "$WORK" || exit

clean_up() {
	cd /
	end_mounts_under "$WORK"
	etcd_stop
	rm -rf --one-file-system "$WORK"
}
trap clean_up EXIT

die() {
	echo "$*" >&2
	exit 1
}

wait_for_mount() {
	local tries=1000
	until mountpoint -q "$1"; do
		((--tries > 0)) || die "$1 was not mounted"
		sleep 0.01
	done
}

# start_subject NAME: an empty file system at $WORK/NAME. The name says which.
start_subject() {
	local example=/usr/share/doc/libfuse3-dev/examples/passthrough_ll.c
	mkdir "$1" "$1.data"
	case $1 in
	disk) return ;;
	revfs) "$REVFS" mount "$WORK/$1.data" "$WORK/$1" >/dev/null ;;
	bindfs) bindfs "$1.data" "$1" ;;
	nullfs) "$TOOLS/nullfs" "$1" & ;;
	passthrough_ll)
		# shellcheck disable=SC2046 # one word for each flag
		[[ -x $1.program ]] || cc -O2 -w -o "$1.program" "$example" $(pkg-config --cflags --libs fuse3)
		(ulimit -n "$(ulimit -Hn)" && exec "./$1.program" -o "source=$WORK/$1.data" "$1")
		;;
	esac
	wait_for_mount "$1"
}

stop_subject() {
	case $1 in
	disk) ;;
	revfs) "$REVFS" unmount "$WORK/$1" ;;
	*) umount "$1" ;;
	esac
	rm -rf --one-file-system "$1" "$1.data"
	sync -f .
}

# forget MOUNTPOINT: the kernel drops its names, inodes and pages of that mount, and of no other.
forget() {
	sync -f .
	mount --internal-only -o remount "$1"
	# The daemon hears of each inode that went.
	sleep 0.2
}

# sample NAME COMMAND...: keeps the number that the command prints.
sample() {
	"${@:2}" >>"$WORK/samples/$1"
}

seconds() {
	local start=${EPOCHREALTIME/./}
	"$@" >&2
	awk -v us=$((${EPOCHREALTIME/./} - start)) 'BEGIN { print us / 1e6 }'
}

# anonymous_mb PID
anonymous_mb() {
	awk '$1 == "RssAnon:" { print $2 * 1024 / 1e6 }' "/proc/$1/status"
}

disk_mb() {
	du -s -B1 "$1" | awk '{ print $1 / 1e6 }'
}

median() {
	median_of "$WORK/samples/$1"
}

# figure NAME: the median, and how far the lowest and the highest lie apart as a share of it.
figure() {
	median_and_range <"$WORK/samples/$1" | awk -v count="$(wc -l <"$WORK/samples/$1")" '{
		middle = $1
		text = sprintf(middle >= 100 ? "%.0f" : "%.3g", middle)
		while (text ~ /^[0-9]*[0-9][0-9][0-9][0-9](,|$)/) sub(/[0-9][0-9][0-9](,|$)/, ",&", text)
		spread = count > 1 && middle > 0 ? ($3 - $2) / middle : -1
		print text (spread < 0 ? "" : sprintf(" (%.0f%%)", 100 * spread))
	}'
}

# target WORK OURS PEER THEIRS least|most BOUND: the ratio of two medians is to be at least, or at
# most, BOUND.
target() {
	local ratio
	ratio=$(awk "BEGIN { print $(median "$2") / $(median "$4") }")
	printf '%s\t' "$1" "$(figure "$2")" "$3" "$(figure "$4")" "$ratio" "$5" >>"$TARGETS"
	echo "$6" >>"$TARGETS"
}

print_targets() {
	awk -F '\t' 'BEGIN {
		print "| Work | revfs | Peer | | Ratio | Target | |"
		print "|---|--:|---|--:|--:|---|---|"
	} {
		met = $6 == "least" ? $5 >= $7 : $5 <= $7
		printf "| %s | %s | %s | %s | %.2f | at %s %s | %s |\n", $1, $2, $3, $4, $5, $6, $7, met ? "met" : "**missed**"
	}' "$TARGETS"
}
