# What the benchmarks share: a work directory, samples, and the table of targets.
# shellcheck shell=bash
set -euo pipefail
shopt -s inherit_errexit
export LC_ALL=C

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
REVFS=${REVFS:-$ROOT/build/revfs}
TOOLS=$ROOT/build/tests/bench/tools
RESULTS=$ROOT/build/bench
RELEASE=$ROOT/build/release/build
TARGETS=$RESULTS/$(basename "$0" .sh).targets

PATH=$PATH:/usr/sbin:/sbin

# full_or_quick FULL QUICK: the size for this kind of run.
full_or_quick() {
	if [[ -z ${QUICK:-} ]]; then echo "$1"; else echo "$2"; fi
}

# A part whose rounds are long sets ROUNDS before it sources this.
REPEATS=${REPEATS:-$(full_or_quick "${ROUNDS:-5}" 1)}

# shellcheck source=tests/mounts.bash
source "$ROOT/tests/mounts.bash"
# shellcheck source=tests/etcd.bash
source "$ROOT/tests/etcd.bash"
# shellcheck source=tests/bench/median.bash
source "$ROOT/tests/bench/median.bash"
# shellcheck source=tests/bench/subjects.bash
source "$ROOT/tests/bench/subjects.bash"

((EUID == 0)) || {
	echo "the benchmarks empty the kernel's caches, which takes root" >&2
	exit 1
}
[[ -x $RELEASE/revfs ]] || {
	echo "$RELEASE/revfs is missing; 'make bench' builds it" >&2
	exit 1
}
MORE_REPOSITORIES=()
IFS=: read -ra paths <<<"${REPOSITORIES:-}"
for path in "${paths[@]}"; do
	MORE_REPOSITORIES+=("$(realpath -es "$path")")
done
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

# forget MOUNTPOINT...: the kernel drops its names, inodes and pages of those mounts, and of no other.
forget() {
	local mountpoint
	sync -f .
	for mountpoint; do mount --internal-only -o remount "$mountpoint"; done
	# The daemon hears of each inode that went.
	sleep 0.2
}

# evict DIRECTORY...: the pages of the files right in them leave the kernel's cache, unless mapped.
evict() {
	sync -f .
	find "$@" -maxdepth 1 -type f -exec dd if={} iflag=nocache count=0 status=none \;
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

# peak_mb PID COMMAND...: the most anonymous memory that the process has while the command runs.
peak_mb() {
	"${@:2}" >&2 &
	{
		while kill -0 $! 2>/dev/null; do
			anonymous_mb "$1"
			sleep 0.05
		done
		anonymous_mb "$1"
	} | sort -g | tail -n 1
	wait $!
}

# calculate EXPRESSION
calculate() {
	awk "BEGIN { printf \"%.10g\\n\", $1 }"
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

# ratio_of OURS THEIRS: the median of each round's ratio, which cancels the drift of the machine's
# speed. If the two were not sampled in pairs, it is the ratio of their medians.
ratio_of() {
	local ours=$WORK/samples/$1 theirs=$WORK/samples/$2
	if (($(wc -l <"$ours") == $(wc -l <"$theirs"))); then
		median_of <(paste "$ours" "$theirs" | awk '{ print $1 / $2 }')
	else
		calculate "$(median "$1") / $(median "$2")"
	fi
}

# target WORK OURS PEER THEIRS least|most BOUND: the ratio is to be at least, or at most, BOUND. Both
# are kept as how many times better revfs does, so those of a cost are inverted.
target() {
	local power=1 ratio
	[[ $5 == least ]] || power=-1
	ratio=$(calculate "$(ratio_of "$2" "$4") ^ $power")
	printf '%s\t' "$1" "$(figure "$2")" "$3" "$(figure "$4")" "$ratio" >>"$TARGETS"
	calculate "$6 ^ $power" >>"$TARGETS"
}

# limit WORK OURS THEIRS BOUND: a median is to be at most BOUND. THEIRS is the release's.
limit() {
	local met='**missed**'
	awk "BEGIN { exit $(median "$2") > $4 }" && met=met
	echo "| $1 | $(figure "$2") | $(figure "$3") | at most $4 | $met |" >>"$WORK/limits"
}

print_limits() {
	echo '| Work | revfs | release | Target | |'
	echo '|---|--:|--:|---|---|'
	cat "$WORK/limits"
}

# beside_release WORK NAME least|most: revfs-NAME is to be within 5% of release-NAME, and so is
# packing-NAME of backlog-NAME if the part took those. A rate is `least`, and a cost is `most`.
beside_release() {
	local bound=0.95
	[[ $3 == least ]] || bound=1.05
	target "$1" "revfs-$2" release "release-$2" "$3" "$bound"
	[[ ! -e $WORK/samples/packing-$2 ]] ||
		target "while packing: $1" "packing-$2" "release, same store" "backlog-$2" "$3" "$bound"
}

print_targets() {
	awk -F '\t' 'BEGIN {
		print "| Work | revfs | Peer | | Times better | Target | |"
		print "|---|--:|---|--:|--:|--:|---|"
	} {
		verdict = $5 >= $6 ? "met" : "**missed**"
		printf "| %s | %s | %s | %s | %.2f | %.2f | %s |\n", $1, $2, $3, $4, $5, $6, verdict
	}' "$TARGETS"
	[[ ! -e $WORK/packed-early ]] ||
		printf '\nIn %d of the runs "while packing", the packer had finished before the work had.\n' \
			"$(wc -l <"$WORK/packed-early")"
}
