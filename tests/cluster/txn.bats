#!/usr/bin/env bats
# Transactions that a cluster decides.

load helpers

setup() {
	common_setup
	etcd_start
	join a
	mkdir a/d
	put a/d/f one
}

commit() {
	/bin/echo "commit $1" >a/@ctl
}

@test "a view begins at the cluster's revision, and conflicts with another client's change" {
	etcd_put /d/f two
	mkdir a/@txn/x a/@txn/y
	holds a/@txn/x/d/f two
	put a/@txn/x/g 1
	put a/@txn/y/d/g 1
	put a/@txn/y/d/h 1
	etcd_put /d/f three
	fails_with 'Resource temporarily unavailable' commit x
	[[ $(status_of last_error "$WORK/a") == *'d/f was changed'* ]]
	commit y
	same "$(etcd_keys /)" '/d/ /d/f /d/g /d/h'
	same "$(etcd_field /d/g ModRevision)" "$(etcd_field /d/h ModRevision)"
}

@test "missing paths never pass the cluster's limit, and too many changes are refused whole" {
	# shellcheck disable=SC2016 # for the inner shell
	revfs atomic -C a -- sh -c 'for i in $(seq 200); do test ! -e m$i; done; echo >found'
	# shellcheck disable=SC2016
	fails_with max-txn-ops revfs atomic -C a -- sh -c 'touch $(seq 200)'
	same "$(etcd_keys /)" '/d/ /d/f /found'
}
