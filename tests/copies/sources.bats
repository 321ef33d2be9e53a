#!/usr/bin/env bats
# Copies of stores with an unusual past: from etcd, thinned, or under a clock that was set.

load ../cluster/helpers
load ../history/history
load copies

# save_at HOURS_AGO TEXT
save_at() {
	shift_clock $(($1 * -3600))
	echo "$2" >"$MNT/f"
	revision >/dev/null
}

start_shifted() {
	shift_clock -720000
	export STORE=$WORK/shifted
	remount_shifted "$@"
	cd "$WORK" || return
}

@test "the points that thinning keeps arrive, with their times" {
	local hours
	start_shifted --keep-revisions 1 --keep-hourly 24
	for hours in 100 90 80; do
		save_at "$hours" early
		echo "$hours" >mnt/f
	done
	eventually test ! -e mnt/@rev/4
	copy_over
	copy_is_equal
	revfs -C mnt tag copied
	for hours in 70 60 50; do
		save_at "$hours" early
		echo "$hours" >mnt/f
	done
	eventually test ! -e mnt/@rev/10
	copy_over --since copied
	look
	same "$(cat old/@rev/{3,5,7,9,11,13}/f | xargs)" '100 90 80 70 60 50'
	same "$(cat old/@at/{95,85,75,65,55}h-ago/f | xargs)" '100 90 80 70 60'
	[[ ! -e old/@rev/4 && ! -e old/@rev/10 ]]
	leave
}

@test "the copy knows when the sender's clock was wrong" {
	start_shifted
	save_at 10 ancient
	copy_over
	skew_clock 315360000
	save_at 8 one
	copy_over --since 2
	skew_clock 0
	save_at 4 good
	copy_over --since 3
	look
	same "$(cat old/@at/{9,7,3}h-ago/f | xargs)" 'ancient one good'
	leave
}

lease_arrives() {
	copy_over && revfs dump copy | grep -q '^lease.*777'
}

@test "a cluster's replica and an imported snapshot can be copied, and a replica cannot receive" {
	local lease
	cd "$WORK"
	unmount_store
	etcd_start
	join mnt
	echo 1 >mnt/f
	ln -s f mnt/link
	lease=$(etcdctl lease grant 777 | cut -d' ' -f2)
	etcdctl put /leased yes --lease "$lease"
	eventually test -e mnt/leased
	eventually lease_arrives
	look
	same_hash
	same "$(readlink old/link) $(cat old/leased)" 'f yes'
	leave
	unmount_store
	fails_with 'follows an etcd cluster' revfs receive mnt.store <stream

	etcdctl snapshot save snapshot.db
	revfs import snapshot.db imported
	STORE=$WORK/imported mount_store
	rm -r copy
	copy_over
	echo 2 >mnt/f
	copy_over --since -1
	look
	same_hash
	same "$(readlink old/link) $(cat old/f)" 'f 2'
	leave
}
