#!/usr/bin/env bats
# Links that are narrow, far or broken, members that enforce keepalives, and Unix sockets.

load helpers

@test "on a link of 4 Mbit/s a replica fills, and large files travel both ways" {
	etcd_start
	etcd_fill /k 20000 1 100
	wire net "$ETCD_URLS" 10 500000
	URLS=$WIRE,$WIRE join a
	has_status a keys 100
	head -c 1400000 /dev/urandom >big
	cp big a/big
	same "$(etcd_keys .revfs/fence)" ''
	etcd_value /big | head -c -1 | cmp - big
	# This write waits for all that the watch has to bring first.
	etcd_fill /m 700000 1 3
	put a/small x
	has_status a keys 105
}

@test "at a round trip of 400 ms, a mount with two URLs reads and writes" {
	etcd_start
	etcd_fill /app/ 10 1 100
	wire net "$ETCD_URLS" 200 0
	URLS=$WIRE,$WIRE join a --prefix /app/
	has_status a keys 100
	put a/f x
	mkdir a/d
	same "$(etcd_keys /app/d) $(etcd_field /app/f Version)" '/app/d/ 1'
	has_status a etcd_state current
}

@test "a mount leaves a member that it is cut off from, and catches up after a partition" {
	etcd_start
	wire one "$ETCD_URLS" 0 0
	first=$WIRE
	wire two "$ETCD_URLS" 0 0
	URLS=$first,$WIRE join a
	put a/f 1
	echo >one/partition
	put a/f 2
	has_status a etcd_endpoint "$WIRE"
	echo >two/partition
	etcd_put /g missed
	eventually has_status a etcd_state stale
	holds a/f 2
	rm one/partition two/partition
	eventually holds a/g missed
	eventually put a/h 3
	same "$(etcd_field /f Version)" 2
}

@test "a member that enforces keepalives keeps a watch that is never quiet" {
	etcd_start 1 --grpc-keepalive-interval=1s --grpc-keepalive-timeout=1s
	join a
	connections() {
		find "/proc/$(daemon_pid "$WORK/a")/fd" -lname 'socket:*' -printf '%l\n' | sort
	}
	before=$(connections)
	for i in {1..20}; do
		etcd_put /f "$i"
		sleep 0.2
	done
	eventually holds a/f 20
	same "$(connections)" "$before"
}

@test "a member is reached through a Unix socket, by any of etcd's spellings" {
	etcd_start
	etcd_kill 1
	echo "--listen-client-urls=$ETCD_URLS,unix://etcd.here:0" >>"$ETCD_DIR/1.flags"
	etcd_restart 1
	eventually test -S etcd.here:0
	for url in unix://etcd.here:0 unix:etcd.here:0 "unix://$WORK/etcd.here:0"; do
		revfs mount a.store a -o "etcd=unix:///nowhere/at@all,$url" 3>&-
		put a/f "$url"
		same "$(etcd_value /f)" "$url"
		has_status a etcd_endpoint "unix://$WORK/etcd.here:0"
		leave a
	done
}
