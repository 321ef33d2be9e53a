#!/usr/bin/env bats
# Another machine's changes meet files that are open, and attributes meet a remount.

load helpers
load ../holder

setup() {
	common_setup
	etcd_start
	join a
	join b
}

teardown() {
	holder_stop
	common_teardown
	etcd_stop
}

@test "a writer stays with a file that another machine renames" {
	mkdir a/logs
	printf saved, >a/logs/app
	caught_up b
	holder open "$WORK/a/logs/app" append
	holder write 0 before,
	mv b/logs b/old
	caught_up a
	holder write 0 after
	holder close
	same "$(etcd_keys /) $(etcd_value /old/app)" '/old/ /old/app saved,before,after'
}

@test "a writer stays with a log that another machine rotates in one commit" {
	printf saved, >a/log
	printf older >a/log.1
	caught_up b
	holder open "$WORK/a/log" append
	holder write 0 before,
	revfs -C b atomic -- sh -c 'mv log log.1; printf new >log'
	caught_up a
	holder write 0 after
	holder close
	same "$(etcd_value /log.1) $(etcd_value /log)" 'saved,before,after new'
	caught_up b
	[[ ! b/log -ef b/log.1 ]]
}

@test "close fails for writes to a file that another client has deleted" {
	printf old >a/f
	holder open "$WORK/a/f"
	holder write 0 new
	etcdctl del /f
	caught_up a
	holder_answers ESTALE close
	same "$(etcd_keys /)" ''
}

@test "a commit saves an open file before it renames it, and the next attempt takes it along" {
	printf saved, >a/f
	holder open "$WORK/a/f" append
	holder write 0 before,
	revfs -C a atomic --retry 1 -- mv f g
	holder write 0 after
	holder close
	same "$(etcd_keys /) $(etcd_value /g)" '/g saved,before,after'
}

@test "mapped writes that the cluster never took fail sync, until it does" {
	printf old >a/f
	holder open "$WORK/a/f"
	holder map 3
	holder close
	holder poke 0 new
	etcd_kill 1
	holder unmap
	fails_with 'cannot save f' revfs -C a sync
	holds a/f new
	etcd_restart 1
	eventually revfs -C a sync
	same "$(etcd_value /f)" new
}

@test "stat says the same after a remount" {
	mkdir -p a/d/e
	echo one >a/d/f
	echo two >a/d/e/g
	ln a/d/f a/link
	mv a/d/e/g a/moved
	truncate -s 100K a/sparse
	echo three >a/d/e/gone
	rm a/d/e/gone
	etcd_put /raw/key value
	caught_up a
	echo four >a/raw/file
	stat_all a >before
	leave a
	join a
	stat_all a | diff before -
}

@test "a raw put shows in an open file that once had another name" {
	echo one >a/f
	ln a/f a/link
	revfs -C a kv put /f two
	holder open "$WORK/a/link"
	revfs -C a kv put /link three
	holder_answers three read 0 9
}
