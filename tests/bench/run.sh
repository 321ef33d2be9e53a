#!/bin/bash
# run.sh [PART...]: runs the benchmarks, all by default, and prints their tables in Markdown. The
# tables, and a chart of what was measured so far, also go to build/bench/.
#
#   QUICK=1            tiny sizes and one round: it tries the scripts, and its figures mean nothing
#   REPEATS=N          rounds of each part
#   REPOSITORIES=A:B   more git repositories, whose histories the parts `size` and `deltas` replay
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
results=$here/../../build/bench
parts=("$@")
((${#parts[@]} > 0)) ||
	parts=(small durable programs scale large history actions adopt import cluster size growth moves deltas send)
for part in "${parts[@]}"; do
	[[ $part != run && -x $here/$part.sh ]] || {
		echo "there is no benchmark named $part" >&2
		exit 2
	}
done

mkdir -p "$results"
echo "$(sed -n 's/^model name\s*: //p' /proc/cpuinfo | head -n 1), $(nproc) cores," \
	"$(awk '$1 == "MemTotal:" { printf "%.0f", $2 / 2 ^ 20 }' /proc/meminfo) GiB," \
	"Linux $(uname -r | cut -d- -f1), $(findmnt -no FSTYPE -T "${TMPDIR:-/tmp}")"
failed=()
for part in "${parts[@]}"; do
	printf '\n## %s\n\n' "$part"
	started=$SECONDS
	"$here/$part.sh" | tee "$results/$part.md" || failed+=("$part")
	echo "$part took $((SECONDS - started)) s" >&2
done

charted=()
for file in "$results"/{size.bytes,{small,durable,programs,scale}.targets}; do
	[[ ! -s $file ]] || charted+=("$file")
done
((${#charted[@]} == 0)) || awk -f "$here/chart.awk" "${charted[@]}" >"$results/performance.svg"
((${#failed[@]} == 0)) || {
	echo "these parts failed: ${failed[*]}" >&2
	exit 1
}
