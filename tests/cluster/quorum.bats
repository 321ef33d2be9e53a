#!/usr/bin/env bats
# A cluster that is out of reach.

load helpers

@test "with no quorum reads go on, status says how stale, and writes fail until it is back" {
	etcd_start 3
	join a
	echo old >a/f
	has_status a etcd_stale_seconds 0
	etcd_kill 2
	etcd_kill 3
	fails_with 'timed out' put a/g new
	[[ $(status_of last_error a) == *etcd* ]]
	holds a/f old
	eventually has_status a etcd_state stale
	(($(status_of etcd_stale_seconds a) > 0))
	leave a
	join a
	holds a/f old
	has_status a etcd_state stale
	(($(status_of etcd_stale_seconds a) >= 4))
	fails_with 'timed out' mkdir a/d
	etcd_restart 2
	eventually has_status a etcd_state current
	put a/f new
	same "$(etcd_value /f)" new
	[[ $(etcd_field /g Version) == ?(1) ]]
	equals_etcd a
}

@test "a new store needs a member that answers, and any one of the list will do" {
	etcd_start 3
	etcd_kill 1
	URLS=$(etcd_url 1) fails_with 'Connection refused' join a
	join a
	put a/f x
	[[ $(status_of etcd_endpoint a) != "$(etcd_url 1)" ]]
}

@test "a killed client is let go while the cluster is silent, and its change is made once at most" {
	etcd_start
	join a
	echo old >a/f
	revfs sync a
	etcd_kill 1 STOP
	chmod 600 a/f 3>&- &
	client=$!
	eventually grep -q request_wait_answer "/proc/$client/wchan"
	kill -KILL "$client"
	wait "$client" || same $? 137
	etcd_kill 1 CONT
	eventually put a/g new
	[[ $(etcd_field /f Version) == [12] ]]
	equals_etcd a
}
