#!/usr/bin/env bash
# A mount on a one-member etcd on loopback: how soon another client's change shows, saves against
# etcd's own puts, and reads against a local store. Prints a Markdown table. COUNT and REPEATS
# set the size of a run and how many there are.
set -euo pipefail
shopt -s inherit_errexit

ROOT=$(cd "$(dirname "$0")/../.." && pwd)
REVFS=${REVFS:-$ROOT/build/revfs}
LOAD=$ROOT/build/tests/cluster/tools/load
COUNT=${COUNT:-3000}
REPEATS=${REPEATS:-5}

# shellcheck source=tests/etcd.bash
source "$ROOT/tests/etcd.bash"
# shellcheck source=tests/bench/median.bash
source "$ROOT/tests/bench/median.bash"
make -s -C "$ROOT" build/revfs build/tests/cluster/tools/load >&2

WORK=$(mktemp -d)
clean_up() {
	local name
	for name in replica local; do
		! mountpoint -q "$WORK/$name" || "$REVFS" unmount "$WORK/$name"
	done
	etcd_stop
	rm -rf --one-file-system "$WORK"
}
trap clean_up EXIT
cd "$WORK"

figure() {
	median_and_range <"$1" | awk '{ print $1 " (" $2 " to " $3 ")" }'
}

# compare TITLE OURS THEIRS PEER TARGET
compare() {
	local ratio
	ratio=$(awk "BEGIN { printf \"%.2f\", $(median_of "$2") / $(median_of "$3") }")
	echo "| $1 | $(figure "$2") | $4: $(figure "$3") | $ratio | at least $5 |"
}

mount_both() {
	"$REVFS" mount replica.store replica --etcd "$ETCD_URLS"
	"$REVFS" mount local.store local
}

unmount_both() {
	"$REVFS" unmount replica
	"$REVFS" unmount local
}

etcd_start 1
for ((run = 0; run < REPEATS; run++)); do
	# Nothing is mounted, so etcd serves no watch while its own rate is taken.
	"$LOAD" put "$ETCD_URLS" "/put$run/" "$COUNT" >>puts
	mount_both
	"$LOAD" read "replica/put$run" "$COUNT" >/dev/null
	mkdir {replica,local}/"save$run"
	"$LOAD" save "replica/save$run" "$COUNT" >>saves
	"$LOAD" save "local/save$run" "$COUNT" >/dev/null
	cmp <(etcdctl get --prefix "/put$run/" --print-value-only | grep .) \
		<(etcdctl get --prefix "/save$run/" --print-value-only | grep .)
	"$LOAD" delay "$ETCD_URLS" replica 200 >delay-pair
	cut -d' ' -f1 delay-pair >>delays
	cut -d' ' -f2 delay-pair >>longest

	# A fresh mount, so that no read is answered by the kernel.
	unmount_both
	mount_both
	"$LOAD" read "replica/save$run" "$COUNT" >>replica-reads
	"$LOAD" read "local/save$run" "$COUNT" >>local-reads
	unmount_both
done

echo "Medians of $REPEATS runs of $COUNT values of 256 bytes, with the lowest and the highest."
echo
echo '| Work | revfs on etcd | Peer | Ratio | Target |'
echo '|---|---|---|---|---|'
compare 'saves a second, one client' saves puts "etcd's puts" 0.7
compare 'first reads a second' replica-reads local-reads 'a local store' 0.9
echo "| ms from starting a put to reading it on a mount, median of 200 | $(figure delays) | | | |"
echo "| the same, longest of 200 | $(figure longest) | | | at most 100 |"
