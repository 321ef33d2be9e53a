#!/usr/bin/env bats
# The same command lines through etcdctl and revfs kv have to print the same bytes.
# shellcheck disable=SC2016 # a command's own shell expands its variables

load ../helpers
load ../etcd

setup() {
	common_setup
	etcd_start
	mount_store
	cd "$MNT" || return
	INPUT='' LEASE_OF_ETCDCTL=0 LEASE_OF_KV=0
}

teardown() {
	etcd_stop
	common_teardown
}

# neutral LEASE: hides the cluster's identity, the lease's number, and the time that it has left.
neutral() {
	local script='s/"cluster_id":[0-9]+,"member_id":[0-9]+,//g; s/,"raft_term":[0-9]+//g
		s/^("(ClusterID|MemberID|RaftTerm)" : ).*/\10/
		s/remaining\(9[0-9]{2}s\)/LEFT/; s/"ttl":9[0-9]{2},/LEFT,/; s/^"TTL" : 9[0-9]{2}$/LEFT/'
	[[ $1 == 0 ]] || script+="; s/$1/LEASE/g; s/$((16#$1))/LEASE/g"
	LC_ALL=C sed -E "$script"
}

# both WORD...: INPUT is a printf format for standard input, and the word LEASE is each side's own.
both() {
	local theirs=0 ours=0
	# shellcheck disable=SC2059 # INPUT holds escapes
	printf "$INPUT" >"$WORK/input"
	etcdctl "${@/LEASE/$LEASE_OF_ETCDCTL}" <"$WORK/input" >"$WORK/theirs" 2>/dev/null || theirs=1
	revfs kv "${@/LEASE/$LEASE_OF_KV}" <"$WORK/input" >"$WORK/ours" || ours=1
	echo "compared: $*"
	diff -a <(neutral "$LEASE_OF_ETCDCTL" <"$WORK/theirs") <(neutral "$LEASE_OF_KV" <"$WORK/ours")
	same "$ours" "$theirs"
}

in_every_format() {
	both "$@"
	both -w json "$@"
	both "$@" --write-out=fields
}

# both_watch WORD...: each watch is ended by its command, at the event of the key "end".
both_watch() {
	both watch "$@" -- sh -c 'echo "$ETCD_WATCH_EVENT_TYPE $ETCD_WATCH_KEY $ETCD_WATCH_VALUE"
		[ "$ETCD_WATCH_KEY" != \"end\" ]'
}

@test "get, put and del print what etcdctl prints" {
	both put b 2
	in_every_format put a 'one line' --prev-kv
	both put c ''
	both put $'a\xff\n' $'"é日\xc2\xa0\xc3\t\\\x7f<'
	both put -- -dash -value
	INPUT='from\0stdin\n' both put ab
	in_every_format get '' --prefix
	in_every_format get a c --limit 2
	in_every_format get missing
	both get a --prefix --keys-only
	both --hex get a --prefix=true
	both get b --from-key --print-value-only
	both get a --rev=3 --consistency s
	both get '' --from-key --sort-by=MODIFY --order=descend --limit=3
	both get a z --sort-by VALUE
	both get a z --sort-by version --order DESCEND
	both get a z --sort-by=CREATE
	both get a z --order=DESCEND
	ETCDCTL_WRITE_OUT=json both get b
	in_every_format put a --ignore-value --prev-kv
	both del a --prefix --prev-kv -w json
	both del b --prev-kv -w fields
	both del '' --from-key --prev-kv
	in_every_format del missing
	both compaction 4 --physical
	both compact 5
}

@test "what etcdctl refuses is refused" {
	both put a 1
	both put a 2
	both compaction 3
	both get a --rev 2
	both get a --rev 9
	both compaction 3
	both compaction 9
	both watch a --rev 2
	both put '' x
	both put a
	both put b --ignore-value
	both put b x --ignore-lease
	both put b x --lease 77
	both get a b --prefix
	both get a --order sideways
	both get a -w json --print-value-only
	both lease revoke 77
	both lease keep-alive 77 --once
	both lease grant 99999999999
	INPUT='\nput b 1\nput b 2\n\n\n' both txn
	INPUT='\nput b 1\nget a --rev 9\n\n\n' both txn
	INPUT='mod("b") = "0"\n' both txn
	both get '' --prefix -w json
}

@test "transactions print what etcdctl prints" {
	both put a 1
	INPUT='mod("a") > "0"\nval("a") = "1"\n\nget a\nput "b\\x00" "x\\ny" --prev-kv\ndel c\nget a z\n\n\n'
	in_every_format txn
	INPUT='version("a") != "1"\n\nput a 2\n\ndel a --prev-kv\nput c '\''two words'\''\nget a --rev=2\n\n'
	both txn -w json
	both txn -i --hex
	INPUT='create("none") < "0"\n\n\n\n'
	in_every_format txn
}

@test "leases print what etcdctl prints" {
	in_every_format lease list
	LEASE_OF_ETCDCTL=$(etcdctl lease grant 999 | cut -d' ' -f2)
	LEASE_OF_KV=$(revfs kv lease grant 999 | cut -d' ' -f2)
	in_every_format lease timetolive LEASE --keys
	both put a 1 --lease=LEASE
	both put a 2 --ignore-lease --prev-kv -w json
	in_every_format lease timetolive LEASE --keys
	both lease timetolive LEASE
	in_every_format lease keep-alive --once LEASE
	in_every_format lease list
	both lease revoke LEASE
	both get a -w json
	in_every_format lease timetolive LEASE
	both lease keep-alive LEASE
	local format
	[[ $(revfs kv lease grant -5) == *'TTL(2s)' ]]
	for format in simple json fields; do
		diff <(etcdctl lease grant 60 -w $format | neutral 0 | sed -E 's/[0-9a-f]{16,}/ID/') \
			<(revfs kv lease grant 60 -w $format | sed -E 's/[0-9a-f]{16,}/ID/')
	done
}

@test "watches print what etcdctl prints, and run a command as it does" {
	both put a old
	both put b gone
	INPUT='\nput a "new\\xff"\ndel b\nput end 1\n\n\n' both txn
	both_watch '' --prefix --rev 4
	both_watch a z --rev 4 --prev-kv --hex
	both_watch a z --rev 4 --prev-kv -w json
	both_watch a z --rev 4 --prev-kv -w fields
	ETCDCTL_WATCH_KEY=end both_watch --rev 1
	same "$(head -n 1 "$WORK/ours")" PUT
}

@test "a large value prints as it does in etcdctl" {
	INPUT=$(printf '%.0s日本\\377é' {1..30000})
	both put large
	in_every_format get large
	both get large --hex
}
