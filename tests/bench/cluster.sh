#!/bin/bash
# A mount on a one-member etcd on loopback: how soon another client's change shows, saves against
# etcd's own puts, and reads against a local store. COUNT sets the size of a round.
ROUNDS=3
# shellcheck source=tests/bench/common.bash
source "$(dirname "$0")/common.bash"

load=$ROOT/build/tests/cluster/tools/load
count=${COUNT:-$(full_or_quick 3000 50)}

# mount_both BUILD
mount_both() {
	mount_store "$1" --etcd "$ETCD_URLS"
	mount_store "$1-local"
}

unmount_both() {
	unmount_store "$1"
	unmount_store "$1-local"
}

# sample_build BUILD ROUND
sample_build() {
	local saved=save-$1-$2 delays
	mount_both "$1"
	"$load" read "$1/put$2" "$count" >/dev/null
	mkdir "$1/$saved" "$1-local/$saved"
	sample "$1-saves" "$load" save "$1/$saved" "$count"
	"$load" save "$1-local/$saved" "$count" >/dev/null
	cmp <(etcdctl get --prefix "/put$2/" --print-value-only | grep .) \
		<(etcdctl get --prefix "/$saved/" --print-value-only | grep .)
	mkdir "$1/many-$saved"
	sample "$1-many-saves" env WRITERS=16 "$load" save "$1/many-$saved" $((2 * count))
	"$load" read "$1/many-$saved" $((2 * count)) >/dev/null
	delays=$("$load" delay "$ETCD_URLS" "$1" "$(full_or_quick 200 10)")
	sample "$1-delay" echo "${delays% *}"
	sample "$1-longest" echo "${delays#* }"

	# A fresh mount, so that no read is answered by the kernel.
	unmount_both "$1"
	mount_both "$1"
	sample "$1-reads" "$load" read "$1/$saved" "$count"
	sample "$1-local-reads" "$load" read "$1-local/$saved" "$count"
	unmount_both "$1"
}

etcd_start 1
for ((round = 0; round < REPEATS; round++)); do
	# Nothing is mounted, so etcd serves no watch while its own rate is taken.
	sample puts "$load" put "$ETCD_URLS" "/put$round/" "$count"
	for build in "${BUILDS[@]}"; do
		sample_build "$build" "$round"
	done
	sample many-puts env WRITERS=16 "$load" put "$ETCD_URLS" "/many$round/" $((2 * count))
done

target 'saves a second, one client' revfs-saves "etcd's puts" puts least 0.65
target 'saves a second, 16 clients' revfs-many-saves "etcd's puts" many-puts least 0.5
target 'first reads a second' revfs-reads 'a local store' revfs-local-reads least 0.9
beside_release 'saves a second, one client' saves least
beside_release 'saves a second, 16 clients' many-saves least
beside_release 'first reads a second' reads least
beside_release 'from starting a put to reading it on a mount, ms' delay most
limit 'the longest from starting a put to reading it on a mount, ms' revfs-longest release-longest 100
print_targets
echo
print_limits
