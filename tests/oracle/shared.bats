#!/usr/bin/env bats
# revfs kv, lock and ephemeral on two mounts of one cluster, with etcdctl as the witness.
# shellcheck disable=SC2016 # a command's own shell expands its variables

load ../helpers
load ../etcd

setup() {
	common_setup
	etcd_start
	mount_store --etcd "$ETCD_URLS"
	OTHER=$WORK/other
	revfs mount "$WORK/other-store" "$OTHER" --etcd "$ETCD_URLS" 3>&-
}

teardown() {
	common_teardown
	etcd_stop
}

@test "kv on a replica reads what the cluster has just taken, and answers as the cluster would" {
	local lease round
	cd "$MNT"
	for round in {1..5}; do
		etcdctl put /a "$round"
		same "$(revfs kv get /a --print-value-only) $(cat a)" "$round $round"
	done
	lease=$(revfs kv lease grant 600 | cut -d' ' -f2)
	revfs -C "$OTHER" kv put /a --ignore-value --lease "$lease"
	same "$(revfs kv txn <<<$'val("/a") = "4"\n\nput /b no\n\nput /a 6 --prev-kv\nget /a\n' | xargs)" \
		'FAILURE OK /a 5 /a 6'
	same "$(revfs kv txn <<<$'val("/a") = "6"\n\nput /b yes\nget /a --rev 2\n\n' | xargs)" 'SUCCESS OK /a 1'
	revfs kv put /b leased --lease "$lease"
	revfs -C "$OTHER" kv put /b kept --ignore-lease
	same "$(tail -n 1 "$OTHER/@lease/$lease")" 'key /b'
	rm "@lease/$lease"
	same "$(etcdctl get / --prefix | xargs) $(ls)" '/a 6 a'
}

@test "a lock excludes holders on other mounts, and etcdctl lock too" {
	local mount workers=()
	echo 0 >"$MNT/count"
	for mount in "$MNT" "$OTHER" "$MNT" "$OTHER"; do
		for _ in {1..5}; do
			revfs -C "$mount" lock job -- sh -c 'n=$(cat count); echo $((n + 1)) >count'
		done 3>&- &
		workers+=($!)
	done
	wait "${workers[@]}"
	same "$(etcdctl get /count --print-value-only)" 20
	fails_with 'timed out' etcdctl lock /@%lock/job -- revfs -C "$MNT" lock job --timeout 0 -- true
}

@test "an ephemeral file shows on other mounts, and has one owner among them" {
	revfs ephemeral "$MNT/leader" --value me -- sh -c \
		'! revfs ephemeral "$0/leader" -- true && etcdctl get /leader --print-value-only' "$OTHER" \
		>"$WORK/seen"
	same "$(cat "$WORK/seen")" me
	same "$(etcdctl get /leader)" ''
}

@test "a holder that is cut off from the cluster stops its command" {
	revfs -C "$MNT" lock job --ttl 2 -- sh -c 'echo $$ >"$WORK/pid"; exec sleep 600' 2>said 3>&- &
	local holder=$! status=0
	eventually test -s pid
	etcd_kill 1 STOP
	eventually test ! -e "/proc/$(cat pid)"
	etcd_kill 1 CONT
	wait "$holder" || status=$?
	same "$status" 1
	grep -q '^revfs: lost the lock job, so sh was stopped: ' said
}

@test "a replica of one prefix refuses to answer for other keys" {
	etcdctl put /team/a 1
	etcdctl put /other 2
	revfs mount "$WORK/team-store" "$WORK/team" --etcd "$ETCD_URLS" --prefix /team/ 3>&-
	cd team
	same "$(revfs lock job -- revfs kv get /team/a --prefix --print-value-only)" 1
	same "$(revfs kv get /team/ --prefix --count-only)" 1
	fails_with 'only the keys under /team/' revfs kv get /other
	fails_with 'only the keys under /team/' revfs kv get /team/ --from-key
	fails_with 'only the keys under /team/' revfs kv watch / --prefix
	fails_with 'only the keys under /team/' revfs kv txn <<<$'version("/other") = "0"\n\n'
}
