#!/usr/bin/env bats
# Filling a replica from a cluster that holds much. LARGE_MIB sets how much.

load helpers

MIB=1048576
COUNT=${LARGE_MIB:-200}

setup() {
	common_setup
	etcd_start
}

# The pages of the store's own files do not count, as the kernel can take them back.
is_small() {
	local pid mapped
	pid=$(daemon_pid "$WORK/$1")
	mapped=$(awk '$1 == "RssFile:" { print int($2 / 1024) }' "/proc/$pid/status")
	echo "$1 has had $(peak_mib "$pid") MiB, of which $mapped are files"
	(($(peak_mib "$pid") - mapped < 100))
}

@test "large values behind small ones fill a replica in little memory, as history and as keys" {
	etcd_fill /a/ 10 100 4100
	etcd_fill /b/ $MIB 1 "$COUNT"
	join history --read-only
	is_small history
	has_status history keys $((4100 + COUNT))
	same "$(ls history/@rev/43/b)" 000000

	etcd_put /z 1
	etcd_compact
	join keys --read-only
	is_small keys
	has_status keys keys $((4101 + COUNT))
	caught_up history
	diff -r history/a keys/a
	cmp keys/b/000099 <(head -c $MIB /dev/zero | tr '\0' x)
}

@test "a revision that takes many pieces of a message arrives whole, and so does a read of it" {
	long=/$(printf %050d 0)/
	etcd_fill "$long" 1 128 12000
	for key in /a /b/c "$long" "${long}003" "${long}009999/" "${long}1" $'/\xff\xff' $'\xff\xff'; do
		etcd_put "$key" x
	done
	join a
	join missed
	leave missed
	before=$(etcd_revision)
	etcd_compact
	join paged
	has_status paged keys 12008
	diff <(revfs -C paged kv get --prefix '') <(etcdctl get --prefix '')

	etcdctl del --prefix "$long"
	caught_up a
	same "$(revision a)" $((before + 1))
	has_status a keys 4
	etcd_put /a y
	etcd_compact
	join missed
	diff <(revfs -C missed kv get --prefix '') <(etcdctl get --prefix '')
}

@test "a page that is lost is asked for again, smaller" {
	etcd_fill /f 20000 1 60
	etcd_compact
	wire net "$ETCD_URLS" 0 0
	echo 200000 >net/cut
	URLS=$WIRE join a
	[ -s net/cuts ]
	equals_etcd a
}

@test "a backlog that keeps failing is asked for ever less often" {
	wire net "$ETCD_URLS" 0 0
	URLS=$WIRE join a
	echo 50000 >net/cut
	etcd_fill /f 100000 1 1
	eventually has_more_lines net/cuts 6
	rm net/cut
	(($(sed -n 6p net/cuts) - $(sed -n 5p net/cuts) >= 800))
	caught_up a
	equals_etcd a
}

@test "a large message that breaks off keeps what it brought, and the rest comes in fragments" {
	etcd_fill /f 400000 3 90
	wire net "$ETCD_URLS" 0 0
	echo 9000000 >net/cut
	URLS=$WIRE join a
	has_more_lines net/cuts 3
	same "$(revfs -C a hash | grep -o '[0-9]\{5,\}')" "$(etcdctl endpoint hashkv | cut -d' ' -f2)"
}
