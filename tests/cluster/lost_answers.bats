#!/usr/bin/env bats
# A write whose answer never comes is applied exactly once, or reported.

load helpers

setup() {
	common_setup
	etcd_start
	"$TOOLS/cluster/tools/relay" "${ETCD_URLS##*:}" >port 3>&- &
	RELAY_PID=$!
	eventually test -s port
	URLS=http://127.0.0.1:$(<port)
	export URLS
}

teardown() {
	kill "$RELAY_PID"
	common_teardown
	etcd_stop
}

deliver_late() {
	touch deliver
	eventually test -e delivered
}

@test "a write that etcd applied is reported as done, and not sent again" {
	join a
	touch lose-answer
	put a/f MISLAY
	[ ! -e lose-answer ]
	same "$(etcd_field /f Version)" 1
	touch lose-answer
	dd of=a/f oflag=append conv=notrunc status=none <<<more
	[ ! -e lose-answer ]
	same "$(etcd_value /f)" $'MISLAY\nmore'
	holds a/f $'MISLAY\nmore'
}

@test "a write that was held up is sent again, and its first copy then does nothing" {
	for prefix in / /app/; do
		rm -rf deliver delivered a.store
		join a --prefix $prefix
		touch delay-request
		put a/f MISLAY
		same "$(etcd_field ${prefix}f Version)" 1
		rm a/f
		deliver_late
		same "$(etcd_keys ${prefix}f)" ''
		leave a
	done
}

@test "another client's identical change is not taken for ours" {
	join a
	revfs -C a kv put /n 1
	touch delay-request pause
	revfs -C a kv txn <<<$'value("/n") = "1"\n\nput /n MISLAY\n\n\n' >verdict 3>&- &
	ours=$!
	eventually test ! -e delay-request
	etcd_put /n MISLAY
	rm pause
	wait $ours
	same "$(head -n 1 verdict)" FAILURE
	deliver_late
	same "$(etcd_field /n Version)" 2
}

@test "a lost mkdir or delete is decided by its receipt" {
	join a
	touch lose-answer
	mkdir a/MISLAY
	[ ! -e lose-answer ]
	same "$(etcd_field /MISLAY/ Version)" 1

	touch delay-request pause
	revfs -C a kv del /MISLAY/ >deleted 3>&- &
	ours=$!
	eventually test ! -e delay-request
	etcdctl del /MISLAY/
	rm pause
	wait $ours
	holds deleted 0
}

@test "a transaction that goes without the fence tells its caller of the doubt" {
	join a
	touch lose-answer
	fails_with 'may or may not' revfs -C a kv txn <<<$'version("/n") = "0"\n\nput /n MISLAY\n\nput /n other\n\n'
	same "$(etcd_field /n Version)" 1
}
