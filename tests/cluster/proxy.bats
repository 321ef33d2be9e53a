#!/usr/bin/env bats
# Through `etcd grpc-proxy`.

load helpers

# proxy [FLAG...]: later mounts go through it.
proxy() {
	URLS=127.0.0.1:$(etcd_free_ports 1)
	etcd grpc-proxy start --endpoints "${ETCD_URLS#http://}" --listen-addr "$URLS" \
		--advertise-client-url "$URLS" --data-dir "$WORK/proxy" "$@" >proxy.log 2>&1 3>&- &
	SERVERS+=($!)
	eventually grep -q 'started gRPC proxy' proxy.log
}

@test "a lock is held past its lease's time, and a lease ends when nobody renews it" {
	etcd_start
	proxy
	join a
	lease=$(revfs -C a kv lease grant 2 | cut -d' ' -f2)
	revfs -C a kv put --lease "$lease" /brief x
	revfs -C a kv lease keep-alive --once "$lease"
	revfs -C a lock name --ttl 2 -- sleep 3
	eventually test ! -e a/brief
}

# takes_just BYTES: a file a little smaller is saved, and one of that size fails at its write.
takes_just() {
	head -c $(($1 - 10000)) /dev/urandom >fits
	cp fits a/f
	fails_with "error writing 'a/f': File too large" dd if=/dev/zero of=a/f bs="$1" count=1
	etcd_value /f | head -c -1 | cmp - fits
}

@test "the size limit is the lower of the proxy's and the cluster's" {
	etcd_start 1 --max-request-bytes=200000
	proxy
	join a
	takes_just 200000
	leave a
	proxy --max-send-bytes=100000
	join a
	takes_just 100000
}

@test "a namespace is mounted as a whole tree, whatever happens outside it" {
	etcd_start
	proxy --namespace ns
	etcd_put /other 1
	etcd_put ns/mine 1
	etcd_put /other 2
	join a
	join b
	same "$(ls a)" mine
	install -m 600 /dev/null a/f
	etcd_put /other 3
	put a/f x
	etcd_put /other 4
	same "$(revfs -C b kv get --print-value-only /f)" x
	same "$(stat -c %a b/f)" 600
	same "$(etcd_value ns/f)" x
	eventually has_status b etcd_state current
}

@test "a mount that fills beside another's watch misses no revision" {
	etcd_start
	proxy --namespace ns
	join a
	etcd_fill ns/ 1 1 2100
	join b
	caught_up a b
	has_status b keys 2100
}
