# What the tests of recovery share. Real etcd judges each of them.
# shellcheck shell=bash

load ../cluster/helpers

# Each of these prints the revision, the hash, every key with its numbers, and every lease.
state_of_etcd() {
	ETCDCTL_ENDPOINTS=$(etcd_url 1) etcdctl endpoint hashkv | cut -d' ' -f2
	state_through etcdctl
}

state_of_mount() {
	revfs -C "$MNT" hash | sed -n 's/^hash //p'
	state_through revfs -C "$MNT" kv
}

# state_through CLIENT...: all of that but the hash.
state_through() {
	local lease
	"$@" get --from-key '' -w json | jq -c '.header.revision, .kvs[]?'
	for lease in $("$@" lease list | tail -n +2 | sort); do
		"$@" lease timetolive "$lease" --keys | sed 's/remaining([0-9]*s)//' | tr -s ' []' '\n' | sort | xargs
	done
}

mount_equals_etcd() {
	state_of_etcd >etcd.state
	state_of_mount >mount.state
	diff etcd.state mount.state
	same "$(head -n 2 etcd.state | grep -cxE '[0-9]+')" 2
}

# random_requests SEED COUNT [USER PASSWORD]: some must be taken.
random_requests() {
	local taken refused
	read -r taken refused < <("$TOOLS/recovery/tools/random_requests" "$ETCD_URLS" "$@")
	echo "etcd took $taken requests, and refused $refused"
	((taken > 0))
}
