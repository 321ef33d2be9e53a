#!/usr/bin/env bats
# A mount with --prefix, which hears nothing of most revisions.

load helpers

setup() {
	common_setup
	etcd_start
	etcd_put /app/a 1
}

@test "a watcher outlives the compaction of revisions that changed nothing in the prefix" {
	join a --prefix /app/
	revfs watch --from 2 a >events 2>&1 3>&- &
	SERVERS+=($!)
	eventually test -s events
	for i in 3 4 5; do etcd_put /other $i; done
	etcd_compact
	# One more probe shows that the watch had nothing to bring, and a third that it is over.
	for i in 6 7 8; do
		eventually has_status a etcd_revision $((i - 1))
		etcd_put /other $i
	done
	etcd_kill 1
	etcd_restart 1
	etcd_put /app/b 2
	eventually grep -qw b events
	holds a/@rev/4/a 1
}

@test "revisions that were compacted while the mount was away are still a gap" {
	join a --prefix /app/
	leave a
	etcd_put /app/brief x
	etcdctl del /app/brief
	etcd_put /other x
	etcd_compact
	join a --prefix /app/
	[ ! -e a/@rev/3 ]
}

@test "a key that is too long is left out and counted, and hides no other change" {
	etcd_put "/app/$(printf %070000d 0)" v
	etcd_put /app/gone x
	etcd_put /other 1
	join a --prefix /app/
	same "$(ls -m a)" 'a, gone'
	has_status a etcd_skipped_keys 1
	etcdctl del /app/gone
	etcd_put /other 2
	same "$(revfs -C a kv get /app/gone)" ''
	etcd_put /other 3
	etcd_compact
	same "$(revfs -C a kv get --print-value-only /app/a)" 1
}

@test "a current read does not have etcd load the whole prefix at once" {
	etcd_fill /app/big/ 1000000 1 64
	etcd_compact
	join a --prefix /app/
	revfs -C a kv get /app/a
	etcd_put /other 1
	before=$(etcd_calls Range)
	same "$(revfs -C a kv get --print-value-only /app/a)" 1
	(($(etcd_calls Range) - before >= 8))
}

@test "attributes arrive although etcd takes few operations at a time" {
	etcd_stop
	etcd_start 1 --max-txn-ops=4
	join whole
	mkdir whole/app
	for i in 1 2 3 4 5; do install -m 60$i /dev/null whole/app/$i; done
	join a --prefix /app/
	same "$(stat -c %a a/* | xargs)" '601 602 603 604 605'
}
