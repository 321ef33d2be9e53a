#!/bin/bash
# Times `revfs import` of a snapshot against etcd's start on the same data, and prints a Markdown
# table. KEYS (200000) keys have VERSIONS (5) versions each, and each side runs REPEATS (5) times.
set -euo pipefail
shopt -s inherit_errexit
export LC_ALL=C

root=$(cd "$(dirname "$0")/../.." && pwd)
revfs=$root/build/revfs
keys=${KEYS:-200000} versions=${VERSIONS:-5} repeats=${REPEATS:-5}
# shellcheck source=tests/etcd.bash
source "$root/tests/etcd.bash"
# shellcheck source=tests/bench/median.bash
source "$root/tests/bench/median.bash"

make -s -C "$root" build/revfs build/tests/bench/tools/etcd_versions >&2
work=$(mktemp -d)
trap '"$revfs" unmount "$work/mnt" 2>/dev/null || true; etcd_stop; rm -rf "$work"' EXIT

# milliseconds COMMAND...
milliseconds() {
	local start=${EPOCHREALTIME/./}
	"$@" >/dev/null
	echo $(((${EPOCHREALTIME/./} - start) / 1000))
}

# row LABEL MILLISECONDS...: the median and the spread.
row() {
	printf '%s\n' "${@:2}" | median_and_range |
		awk -v label="$1" '{ printf "| %s | %.2f | %.2f to %.2f |\n", label, $1 / 1e3, $2 / 1e3, $3 / 1e3 }'
}

etcd_start 1 --quota-backend-bytes=8000000000
"$root/build/tests/bench/tools/etcd_versions" "$ETCD_URLS" "$keys" "$versions"
hash=$(etcdctl --command-timeout=60s endpoint hashkv | cut -d' ' -f2)
etcdctl snapshot save "$work/snapshot.db" >/dev/null 2>&1
etcd_kill 1 TERM

# etcd starts on a restored member, so that it has no write-ahead log to read first.
etcd_restore 1 "$work/snapshot.db"

starts=() imports=()
for ((repeat = 0; repeat < repeats; repeat++)); do
	rm -rf "$work/store"
	sync -f "$work"
	starts+=("$(milliseconds etcd_restart 1)")
	etcd_kill 1 TERM
	imports+=("$(milliseconds "$revfs" import "$work/snapshot.db" "$work/store")")
	"$revfs" mount --read-only "$work/store" "$work/mnt"
	if ! "$revfs" -C "$work/mnt" hash | grep -qw "$hash"; then
		echo "the imported store does not have etcd's hash, $hash" >&2
		exit 1
	fi
	"$revfs" unmount "$work/mnt"
done

echo "| $((keys * versions)) versions of 256 bytes | median, s | spread of $repeats, s |"
echo '|---|---|---|'
row "etcd, from launch to serving" "${starts[@]}"
row "\`revfs import\`, until on disk" "${imports[@]}"
