#!/usr/bin/env bats
# How a replica is filled, how it catches up, and which cluster it belongs to.

load helpers

setup() {
	common_setup
	etcd_start
}

@test "a new replica has the history that the cluster keeps, and outlives its compaction" {
	for value in 2 3 4 5; do etcd_put /f $value; done
	etcdctl compaction 3
	join a
	[ ! -e a/@rev/2 ]
	for value in 3 4 5; do holds a/@rev/$value/f $value; done
	etcd_put /f 6
	etcdctl compaction 6
	eventually holds a/f 6
	holds a/@rev/3/f 3
	etcd_put /f 7
	caught_up a
	revfs -C a compact 7
	same "$(etcdctl get --rev 6 --print-value-only /f)" 6
}

@test "a fill of many pages misses no key" {
	"$TOOLS/cluster/tools/load" put "$ETCD_URLS" /d/ 500
	etcd_put bare x
	etcdctl compaction "$(etcd_revision)"
	join a
	"$TOOLS/cluster/tools/load" read a/d 500
	has_status a keys 501
	holds a/@bare/bare x
}

@test "revisions missed behind a compaction are absent, and the rest is right" {
	for key in kept changed gone reborn; do etcd_put /$key old; done
	join a
	holds a/gone old
	leave a
	etcd_put /changed between
	etcd_put /changed new
	etcdctl del /gone
	etcdctl del /reborn
	etcd_put /reborn new
	etcd_put /added new
	etcdctl compaction 11
	etcd_put /added newer
	join a
	equals_etcd a
	same "$(cd a/@rev && echo ? ??)" '1 2 3 4 5 11 12'
	[ ! -e a/@rev/7 ]
	holds a/@rev/5/gone old
	holds a/@rev/11/added new
	grep -qx 'version 1' a/@meta/reborn
	leave a
	revfs check a.store
}

@test "a delete at the very revision of a compaction is not missed" {
	etcd_put /gone x
	etcd_put /kept x
	join a
	leave a
	etcdctl del /gone
	etcdctl compaction --physical 4
	join a
	same "$(ls a)" kept
}

@test "another cluster is refused by name" {
	etcd_put /f x
	join a
	ours=$(status_of etcd_cluster a)
	leave a
	etcd_stop
	etcd_start
	fails_with "replica of cluster $ours" join a
	revfs mount a.store a --read-only 3>&-
	holds a/f x
}

@test "a cluster restored to an earlier revision is refused, even once it has caught up again" {
	etcd_put /f 2
	etcd_kill 1 TERM
	cp -a "$ETCD_DIR/1" backup
	etcd_restart 1
	join a
	join b
	echo 3 >a/f
	caught_up b
	leave b
	etcd_kill 1
	rm -r "$ETCD_DIR/1"
	mv backup "$ETCD_DIR/1"
	etcd_restart 1
	eventually has_status a etcd_state refused
	[[ $(status_of etcd_error a) == *'restored to an earlier revision'* ]]
	fails_with 'Input/output error' mkdir a/d
	holds a/f 3
	same "$(etcd_revision)" 2
	fails_with 'restored to an earlier revision' join b
	etcd_put /f other
	etcd_put /g more
	fails_with 'restored to an earlier revision' join b
}

@test "a replica and a local store cannot stand in for each other" {
	join a
	leave a
	fails_with 'replica of an etcd cluster' revfs mount a.store a
	revfs mount b.store b 3>&-
	echo x >b/f
	leave b
	fails_with 'history of its own' join b
}

@test "a replica in memory works, and a replica that was killed carries on" {
	revfs mount :memory: m --etcd "$ETCD_URLS" 3>&-
	join a
	echo 1 >a/f
	kill -9 "$(daemon_pid "$WORK/a")"
	echo 2 >m/g
	join a
	equals_etcd a
}

@test "a cluster restored with a bumped revision is followed, unless the replica has what it lost" {
	etcd_put /f kept
	join a
	join b
	leave a
	etcdctl snapshot save before.db
	etcd_put /f lost
	caught_up b
	leave b
	"$TOOLS/recovery/tools/bump_revision" before.db 1000000002 bumped.db
	etcd_kill 1
	etcd_restore 1 bumped.db
	etcd_restart 1
	fails_with 'restored to an earlier revision' join b
	join a
	join new
	put a/g x
	caught_up a new
	has_status new revision 1000000003
	equals_etcd new
	holds a/@rev/2/f kept
	[ ! -e a/@rev/3 ]
}
