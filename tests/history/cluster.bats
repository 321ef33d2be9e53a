#!/usr/bin/env bats
# History on a replica, where a restore is a transaction of the cluster.

load ../helpers
load ../etcd
load history

teardown() {
	common_teardown
	etcd_stop
}

@test "a restore goes through the cluster, and tags and views stay right" {
	unmount_store
	etcd_start 1
	STORE=$WORK/replica mount_store --etcd "$ETCD_URLS"
	cd "$MNT"
	mkdir d
	echo old >d/plain
	echo old >d/a
	chmod 600 d/a
	ln d/a d/b
	seq 10000 >d/large
	etcdctl put /d/raw old
	eventually test -e d/raw
	revfs tag before
	echo new | tee d/plain d/a d/made >/dev/null
	chmod 700 d/raw
	rm d/b d/large
	local last
	last=$(etcd_revision)
	local expected
	expected=$(revfs restore --dry-run before d)
	same "$(etcd_revision) $(cat d/plain)" "$last new"
	same "$(revfs restore before d)" "$expected"
	same "$(etcd_revision) $(revision)" "$((last + 1)) $((last + 1))"
	same "$(etcdctl get --print-value-only /d/plain)" old
	diff -r d @tag/before/d
	same "$(stat -c '%a %h' d/a d/b d/raw)" "$(lines '600 2' '600 2' '644 1')"
	same "$(cat @diff/before..latest)" ''
	[[ $(revfs restore before) == *already ]]
	same "$(cat @history/d/plain/* | sort | paste -sd ' ')" 'new old old'

	touch -d 2001-01-01 d/plain
	revfs tag dated
	echo new >d/plain
	touch "$WORK/before"
	revfs restore --touch dated d
	[[ $(cat d/plain) == old && ! d/plain -ot $WORK/before ]]

	seq -f d/%g 200 | xargs touch
	last=$(etcd_revision)
	fails_with 'operations' revfs restore --dry-run before
	fails_with 'operations' revfs restore before
	same "$(etcd_revision)" "$last"
}
