#!/usr/bin/env bats
# Three mounts use the same keys while the network and the members fail, and every outcome is
# recorded and checked. CHAOS_ROUNDS repeats the failures.

load helpers

MOUNTS=(a b c)

check() {
	"$TOOLS/cluster/tools/linearizable"
}

# verdict STATUS LINE...
verdict() {
	run check < <(printf '%s\n' "${@:2}")
	same "$status" "$1"
}

@test "the checker accepts any order that the times allow, and nothing else" {
	verdict 0 '1 4 write 1' '2 3 read 0' '2 3 read 1' '5 6 swap 1 2' '7 8 differs 1' '9 10 remove'
	verdict 0 '1 ? write 1' '2 3 read 0' '4 5 read 1'
	verdict 0 '1 ? increment' '1 ? increment' '2 3 swap 0 1' '4 5 read 3'
	verdict 0 '1 2 write 1' '3 ? write 2' '3 ? swap 2 3' '4 5 differs 1' '6 7 read 3'
	verdict 0 '1 ? write 1' '2 3 remove' '4 5 read 0'
	# A stale read, a read that goes back, and one from the future.
	verdict 1 '1 2 write 1' '3 4 write 2' '5 6 read 1'
	verdict 1 '1 9 write 1' '2 3 read 1' '4 5 read 0'
	verdict 1 '1 2 read 1' '3 ? write 1'
	# A lost update, two deletes of one key, and changes that were applied twice.
	verdict 1 '1 4 swap 0 1' '2 3 swap 0 1'
	verdict 1 '1 2 write 1' '3 6 remove' '4 5 remove'
	verdict 1 '1 ? write 1' '2 3 read 1' '4 5 write 2' '6 7 read 1'
	verdict 1 '1 ? increment' '2 3 read 2'
	verdict 2 '1 2 swap 1'
}

# try OPERATION COMMAND...: runs it, with its output in `reply`. A failure is recorded as OPERATION of
# unknown outcome only if the error says so, since any other promises that nothing was changed.
try() {
	called=${EPOCHREALTIME/[.,]/}
	reply=$("${@:2}" 2>"$client.error") && return
	cat "$client.error" >>errors
	if [[ -n $1 ]] && grep -q 'may not\|made the change' "$client.error"; then
		echo "$called ? $1" >>"$key.history"
	fi
	return 1
}

record() {
	echo "$called ${EPOCHREALTIME/[.,]/} $*" >>"$key.history"
	[[ $1 == read ]] || echo >>"$mount.done"
}

read_key() {
	key=k$((RANDOM % 2))
	try '' revfs -C "$mount" kv get --print-value-only "/$key" && record read "$((seen = ${reply:-0}))"
}

use_key() {
	local kv=(revfs -C "$mount" kv)
	key=k$((RANDOM % 2))
	case $((RANDOM % 8)) in
	0 | 1 | 2) read_key ;;
	3 | 4) try "write $value" "${kv[@]}" put "/$key" "$value" && record write "$((seen = value))" ;;
	5)
		try 'write 0' "${kv[@]}" del "/$key" || return
		if ((reply == 1)); then record remove; else record read 0; fi
		;;
	*)
		((seen != 0)) || return
		try "swap $seen $value" "${kv[@]}" txn \
			<<<"value(\"/$key\") = \"$seen\""$'\n\n'"put /$key $value"$'\n\n\n' || return
		if [[ $reply == SUCCESS* ]]; then record swap "$seen" "$value"; else record differs "$seen"; fi
		;;
	esac
}

add_one() {
	local found
	key=counter
	# shellcheck disable=SC2016 # for the inner shell
	try increment revfs -C "$mount" atomic --retry 3 -- \
		sh -c 'read -r n <counter; echo $((n + 1)) >counter; echo $n' || return
	found=${reply##*$'\n'}
	record swap "$found" $((found + 1))
}

# work MOUNT NUMBER: each value that it writes is one that nobody else does. Clients above 6 only
# read, and so go on asking a mount while its writers wait for the cluster.
work() {
	local mount=$1 client=client$2 value=$(($2 * 1000000)) seen=0 key called reply
	trap - DEBUG # bats' own would take most of the time
	RANDOM=$SRANDOM
	while [[ ! -e stop && -d $WORK ]]; do
		if (($2 > 6)); then
			read_key && sleep 0.03
		elif ((++value % 5 == 0)); then
			add_one
		else
			use_key
		fi || sleep 0.05
	done
}

# goes_on MOUNT...
goes_on() {
	local mount
	for mount; do
		PATIENCE=60 eventually has_more_lines "$mount.done" $(($(wc -l <"$mount.done") + 8)) || return
	done
}

# Puts a wire in front of each member's peer port, and another in front of its client port. One
# is slow, so that its mount hears of changes after their writers have.
wire_members() {
	local member id peer
	for member in 1 2 3; do
		IFS=', ' read -r id _ _ peer _ < <(etcdctl member list | grep " m$member,")
		IDS[member]=$id
		wire "peer$member" "$peer" 0 0
		eventually etcdctl member update "$id" --peer-urls "$WIRE"
		wire "client$member" "$(etcd_url "$member")" $((member == 3 ? 10 : 0)) 0
		FRONTS[member]=$WIRE
	done
	for member in 1 2 3; do etcd_kill "$member"; done
	etcd_restart 1 2 3
}

# The leader still hears its clients, and so could serve them what is no longer true.
isolate_the_leader() {
	local leader member
	leader=$(eventually etcd_leader)
	for member in 1 2 3; do echo "X-Server-From: ${IDS[leader]}" >"peer$member/partition"; done
	echo >"peer$leader/partition"
	goes_on "${MOUNTS[@]}"
	rm peer?/partition
}

# What was sent into the partition arrives after it, when its senders have long moved on.
cut_off_a_member() {
	local port
	port=$(status_of etcd_endpoint "${MOUNTS[round % 3]}")
	echo >"$(dirname "$(grep -lx "${port##*:}" client?/port)")/partition"
	goes_on "${MOUNTS[@]}"
	rm client?/partition
}

kill_the_leader() {
	local leader
	leader=$(eventually etcd_leader)
	etcd_kill "$leader"
	goes_on "${MOUNTS[@]}"
	etcd_restart "$leader"
}

@test "kv operations and atomic counters on three mounts are linearizable through partitions and kills" {
	etcd_start 3
	wire_members
	etcd_put /counter $'0\n'
	URLS=${FRONTS[1]},${FRONTS[2]},${FRONTS[3]} join a
	URLS=${FRONTS[2]},${FRONTS[3]},${FRONTS[1]} join b
	URLS=${FRONTS[3]},${FRONTS[1]},${FRONTS[2]} join c
	touch errors {a,b,c}.done
	workers=()
	for number in {1..9}; do
		work "${MOUNTS[number % 3]}" "$number" 3>&- &
		workers+=($!)
	done
	for ((round = 0; round < ${CHAOS_ROUNDS:-1}; round++)); do
		for failure in isolate_the_leader cut_off_a_member kill_the_leader; do
			goes_on "${MOUNTS[@]}"
			$failure
		done
	done
	touch stop
	wait "${workers[@]}"
	sort errors | uniq -c

	for key in k0 k1 counter; do
		mount=a client=last
		eventually try '' etcd_value "/$key"
		record read "${reply:-0}"
		check <"$key.history"
	done
	# The same history with one addition lost is not.
	run -1 check < <(cat counter.history && echo "$called $called read $((reply - 1))" | sed 's/^/9/; s/ / 9/')
}
