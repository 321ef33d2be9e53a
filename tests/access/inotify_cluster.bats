#!/usr/bin/env bats
# --inotify and other machines' changes, which can come faster than their events are raised.

load ../cluster/helpers
load ../namespace
load watcher

setup() {
	common_setup
	etcd_start
}

teardown() {
	end_watch
	end_flood
	namespace_end
	common_teardown
	etcd_stop
}

# Each change makes or deletes 100 files in the root.
flood() {
	{ echo && printf 'put /f%d x\n' {1..100} && printf '\n\n'; } >puts
	# shellcheck disable=SC2016 # for the inner shell
	bash -c 'until [[ -e stop ]]; do revfs -C b kv txn <puts; revfs -C b kv del --prefix /f; done' \
		>/dev/null 3>&- &
	FLOOD=$!
}

end_flood() {
	[[ -z ${FLOOD:-} ]] || { touch "$WORK/stop" && wait "$FLOOD"; } || true
	FLOOD=
}

@test "another machine's changes raise events, also on a read-only mount" {
	join a --inotify --read-only
	join b
	put b/f one
	caught_up a
	cd a
	watch . f
	put ../b/f two
	saw 'CLOSE_WRITE f'
	etcd_put /new x
	saw 'CREATE new'
	mv ../b/f ../b/g
	saw 'DELETE f'
	saw 'DELETE_SELF f'
	saw 'CLOSE_WRITE g'
	same "$(etcd_revision) $(cat g)" "5 two"
}

@test "a flood of changes holds up neither an unmount, nor a signal, nor a killed daemon's end" {
	local ending pid
	join b
	flood
	for ending in 'revfs unmount a' 'eventually umount a' 'kill -TERM' 'kill -KILL'; do
		join a --inotify
		pid=$(daemon_pid "$WORK/a")
		timeout 20 inotifywait -qq -e create a
		[[ $ending != kill* ]] || ending+=" $pid"
		$ending
		eventually test ! -e "/proc/$pid/fd/0"
	done
}

@test "a user's mount raises events, and can be unmounted in a flood" {
	namespace_begin
	namespace_fuse 666
	install -d -o 65534 home
	join b
	flood
	local who
	for who in user_inside inside; do
		user_inside revfs mount home/store home/mnt --etcd "$ETCD_URLS" --inotify
		user_inside timeout 20 inotifywait -qq -e create home/mnt
		user_inside timeout 20 inotifywait -qq -e delete home/mnt
		"$who" revfs unmount home/mnt
	done
	same "$(inside ls -A home/mnt)" ""
}

@test "changes that were missed behind a compaction raise events" {
	local key pid
	for key in same changed gone; do etcd_put "/$key" old; done
	join a --inotify
	cd a
	watch . gone
	pid=$(daemon_pid "$WORK/a")
	kill -STOP "$pid"
	cd "$WORK"
	etcd_kill 1 && etcd_restart 1
	etcd_put /changed new && etcd_put /added new && etcdctl del /gone && etcd_put /last new
	etcdctl compaction --physical "$(etcd_revision)"
	kill -CONT "$pid"
	saw 'CREATE added'
	saw 'CLOSE_WRITE changed'
	saw 'DELETE_SELF gone'
	[[ ! -e a/@rev/5 ]]
	events
	[[ $EVENTS != *same* ]]
}
