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

@test "a writer stays with a file that the machine which made it renames or links" {
	printf saved, >b/f
	caught_up a
	holder open "$WORK/a/f" append
	holder write 0 before,
	ln b/f b/link
	mv b/f b/g
	caught_up a
	holder write 0 after
	holder close
	same "$(etcd_value /g) $(etcd_value /link)" 'saved,before,after saved,before,after'
}

@test "a file that another machine replaces by a rename stays whole for those who have it open" {
	printf oldold >a/f
	holder open "$WORK/a/f"
	printf NEWNEW >b/t
	mv b/t b/f
	caught_up a
	holder_answers oldold read 0 9
	holder write 0 xx
	holder_answers ESTALE fsync
	holds a/f NEWNEW
}

@test "a dirty map and another machine's save are not mixed" {
	head -c 12288 /dev/zero | tr '\0' o | tee want >a/f
	holder open "$WORK/a/f"
	holder map 12288
	holder poke 9000 mine
	put b/f short
	caught_up a
	holder msync
	printf mine | dd of=want bs=1 seek=9000 conv=notrunc status=none
	etcd_value /f | head -c -1 | cmp - want
}

@test "each writer hears of its own appends that an outage drops, and sync fails until then" {
	echo old >a/f
	holder open "$WORK/a/f" append
	holder write 0 mine
	etcd_kill 1
	fails_with 'timed out' dd of=a/f oflag=append conv=notrunc <<<other
	etcd_restart 1
	eventually has_status a etcd_state current
	fails_with 'cannot save f' revfs -C a sync
	holder_answers ETIMEDOUT fsync
	revfs -C a sync
}

@test "a sync that fails in an outage costs no writer its bytes" {
	echo old >a/log
	printf old >a/f
	holder open "$WORK/a/log" append
	holder write 0 mine
	etcd_kill 1
	fails_with 'cannot save log' revfs -C a sync
	etcd_restart 1
	eventually has_status a etcd_state current
	holder close
	holder open "$WORK/a/f"
	holder write 0 new
	etcd_kill 1
	fails_with 'timed out' sync a/f
	etcd_restart 1
	eventually has_status a etcd_state current
	holder close
	same "$(etcd_value /log | xargs) $(etcd_value /f)" 'old mine new'
}

@test "a directory that a new file brings back is counted" {
	mkdir a/d
	holder open "$WORK/a/d/f" trunc
	caught_up b
	mv b/d b/e
	caught_up a
	stat_all a >/dev/null
	holder fsync
	holder close
	same "$(stat -c %h a)" 4
}
