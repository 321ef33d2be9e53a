#!/usr/bin/env bats
# Two mounts under load, while the cluster loses members. CHAOS_ROUNDS repeats the failures.

load helpers

# Saves files and adds to the counter until `stop` appears, and notes what was acknowledged.
work() {
	local name=$1 i=0
	while [[ ! -e stop && -d $WORK ]]; do
		i=$((i + 1))
		if put "$name/files/$name$i" "$i" 2>>"$name.errors"; then echo "$name$i" >>"$name.saved"; fi
		# The ledger, in the same commit, shows which additions were made.
		# shellcheck disable=SC2016 # for the inner shell
		if revfs -C "$name" atomic --retry 1000 -- \
			sh -c 'n=$(cat counter); echo $((n + 1)) >counter; echo "$1" >>ledger' - "$name$i" \
			2>>"$name.errors"; then
			echo "$name$i" >>"$name.added"
		fi
	done
}

# goes_on NAME...: each gets three more additions acknowledged.
goes_on() {
	local name
	for name; do
		PATIENCE=60 eventually has_more_lines "$name.added" $(($(wc -l <"$name.added") + 3)) || return
	done
}

member_used_by() {
	tr , '\n' <<<"$ETCD_URLS" | grep -nxF "$(status_of etcd_endpoint "$1")" | cut -d: -f1
}

kill_the_leader() {
	local leader
	leader=$(eventually etcd_leader)
	etcd_kill "$leader"
	goes_on a b
	etcd_restart "$leader"
}

stop_a_member() {
	local member
	member=$(member_used_by a)
	etcd_kill "$member" STOP
	goes_on a b
	etcd_kill "$member" CONT
}

# A stopped daemon's socket would hold the events for it, so its member is restarted as well.
compact_past_a_stopped_replica() {
	local member daemon
	member=$(member_used_by b)
	daemon=$(daemon_pid "$WORK/b")
	kill -STOP "$daemon"
	etcd_kill "$member"
	goes_on a
	etcd_restart "$member"
	MISSED=$(($(etcd_revision) - 1))
	etcdctl compaction $((MISSED + 1))
	kill -CONT "$daemon"
	goes_on a b
}

@test "no acknowledged write is lost, the counter is exact, and both trees equal the cluster" {
	etcd_start 3
	join a
	URLS=$(etcd_url 2),$(etcd_url 3),$(etcd_url 1) join b
	mkdir a/files
	echo 0 >a/counter
	touch a/ledger {a,b}.{saved,added,errors}
	caught_up b
	work a 3>&- &
	workers=($!)
	work b 3>&- &
	workers+=($!)
	goes_on a b
	for ((round = 0; round < ${CHAOS_ROUNDS:-1}; round++)); do
		kill_the_leader
		stop_a_member
		compact_past_a_stopped_replica
	done
	touch stop
	wait "${workers[@]}"
	cat {a,b}.errors

	caught_up a b
	eventually equals_etcd a
	eventually equals_etcd b
	[ -e "a/@rev/$MISSED" ]
	[ ! -e "b/@rev/$MISSED" ]
	while read -r name; do
		holds "a/files/$name" "${name#?}"
	done < <(cat {a,b}.saved)
	same "$(etcdctl get --prefix /files/ -w fields | grep '"Version"' | sort -u)" '"Version" : 1'
	holds a/counter "$(wc -l <a/ledger)"
	same "$(sort a/ledger | uniq -d)" ''
	same "$(sort {a,b}.added | comm -23 - <(sort a/ledger))" ''
	# An addition that was not acknowledged is there only if its caller was told that it might be.
	(($(<a/counter) - $(cat {a,b}.added | wc -l) <= $(cat {a,b}.errors | grep -c 'may not\|made the')))
}
