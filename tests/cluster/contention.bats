#!/usr/bin/env bats
# What the cluster decides when two mounts want the same thing.

load helpers

setup() {
	common_setup
	etcd_start
	join a
	join b
}

# on_both FUNCTION: runs it with each mount's name at once, and fails if either fails.
on_both() {
	"$1" a 3>&- &
	local other=$!
	"$1" b
	wait $other
}

@test "of two mounts that mkdir or create the same name, one wins" {
	race() {
		for i in {1..30}; do
			if mkdir "$1/dir$i" 2>/dev/null; then echo "dir$i"; fi
			if dd of="$1/file$i" conv=excl status=none <<<"$1" 2>/dev/null; then echo "file$i"; fi
		done >"$1.won"
	}
	on_both race
	same "$(sort a.won b.won)" "$(printf '%s\n' {dir,file}{1..30} | sort)"
	caught_up a b
	equals_etcd a
	equals_etcd b
}

@test "appends from two mounts all survive, each in its order" {
	append() {
		for i in {1..60}; do echo "$1 $i" >>"$1/log"; done
	}
	on_both append
	same "$(etcd_value /log | grep '^a')" "$(seq -f 'a %g' 60)"
	same "$(etcd_value /log | grep '^b')" "$(seq -f 'b %g' 60)"
	eventually equals_etcd a
	eventually equals_etcd b
}

@test "a lock keeps out the other mount" {
	add() {
		for _ in {1..10}; do
			# shellcheck disable=SC2016 # for the inner shell
			revfs -C "$1" lock sum -- sh -c 'n=$(cat "$1"); echo $((n + 1)) >"$1"' - "$WORK/$1/sum"
		done
	}
	echo 0 >a/sum
	on_both add
	same "$(etcd_value /sum)" 20
}

@test "an ephemeral file shows on the other mount while its command runs" {
	# shellcheck disable=SC2016 # for the inner shell
	revfs ephemeral a/alive -- timeout 20 sh -c 'until [ -e "$1" ]; do sleep 0.02; done' - "$WORK/b/alive"
	eventually test ! -e b/alive
	same "$(etcdctl lease list)" 'found 0 leases'
}

@test "kv txn is judged by the cluster, in both branches" {
	etcd_put /k one
	txn=$'value("/k") = "one"\n\nput /k two\nget /k\n\nput /lost yes\n\n'
	same "$(revfs -C a kv txn <<<"$txn" | xargs)" 'SUCCESS OK /k two'
	same "$(revfs -C b kv txn <<<"$txn" | xargs)" 'FAILURE OK'
	holds b/k two
	same "$(etcd_value /lost)" yes
}

@test "leases are the cluster's" {
	lease=$(revfs -C a kv lease grant 600 | cut -d' ' -f2)
	revfs -C a kv put --lease "$lease" /k v
	same "$(ls b/@lease)" "$lease"
	[[ $(revfs -C b kv lease timetolive --keys "$lease") == *'TTL(600s)'*'[/k]'* ]]
	touch "b/@lease/$lease"
	rm "b/@lease/$lease"
	[ ! -e b/k ]
	fails_with 'not found' revfs -C a kv lease revoke "$lease"
	fails_with 'not found' revfs -C a kv put --lease "$lease" /k v
}
