#!/usr/bin/env bats
# revfs kv on a mount. That it prints what etcdctl prints is checked in tests/oracle.
# shellcheck disable=SC2016 # a command's own shell expands its variables

load ../helpers

setup() {
	common_setup
	mount_store
	cd "$MNT" || return
}

value() {
	revfs kv get --print-value-only "$@"
}

@test "what kv puts and deletes shows in the tree at once, whatever the kernel had cached" {
	local round
	for round in {1..10}; do
		[[ ! -e dir/file ]]
		revfs kv put /dir/file "$round"
		same "$(cat dir/file)" "$round"
		revfs kv put /dir/file "longer $round"
		same "$(cat dir/file)" "longer $round"
		revfs kv del /dir/ --prefix
		same "$(ls)" ''
	done
}

@test "any bytes work as a key" {
	printf '\nput "/a\\x00b" nul\nput /x//y empty\nput plain bare\nput "\\xff\\n" high\n\n\n' |
		revfs kv txn
	same "$(cat @%a%00b x/@%/y @bare/plain $'@bare/\xff\n')" nulemptybarehigh
	same "$(revfs kv get /a /b --hex --keys-only)" '\x2f\x61\x00\x62'
	revfs kv put "$(printf '%065536d' 0)" longest
	same "$(value 0 --prefix)" longest
	fails_with 'the limit is 65536' revfs kv put "$(printf '%065537d' 0)" x
}

@test "a put keeps a file's mode, and a save is a value" {
	echo one >file
	chmod 600 file
	same "$(value /file)" one
	revfs kv put /file two
	same "$(stat -c %a file) $(cat file)" '600 two'
}

@test "a malformed transaction names its line and applies nothing" {
	fails_with 'nothing was applied: line 3:' revfs kv txn <<<$'\nput /a 1\nput /b\n\n'
	fails_with 'lease 0000000000000009' revfs kv txn <<<$'\nput /a 1\nput /b 2 --lease 9\n\n'
	fails_with 'key not found' revfs kv txn <<<$'\nput /a 1\nput /b --ignore-value\n\n'
	same "$(revision)" 1
}

@test "a transaction compares leases" {
	local lease
	lease=$(revfs kv lease grant 600 | cut -d' ' -f2)
	revfs kv put /a 1 --lease "$lease"
	same "$(revfs kv txn <<<"lease(\"/a\") = \"$lease\""$'\n\n')" SUCCESS
	same "$(revfs kv txn <<<$'lease("/a") = "0"\n\n')" FAILURE
}

@test "of many rivals in a compare-and-swap, one wins" {
	local rival rivals=()
	for rival in {1..8}; do
		revfs kv txn <<<$'create("/won") = "0"\n\nput /won '"$rival"$'\n\n' >"$WORK/$rival.out" 3>&- &
		rivals+=($!)
	done
	wait "${rivals[@]}"
	same "$(grep -l SUCCESS "$WORK"/*.out)" "$WORK/$(cat won).out"
}

@test "a long range is one revision, however slowly it is read" {
	{ echo && seq -f 'put /k%05g 0123456789012345678901234567890123456789' 10000 && echo; } |
		revfs kv txn >/dev/null
	same "$(revfs kv get /k --prefix --count-only)" 10000
	revfs kv get /k --prefix | {
		read -r _
		revfs kv del /k --prefix >/dev/null
		revfs kv compaction 3 >/dev/null
		wc -l >"$WORK/lines"
	}
	same "$(cat "$WORK/lines")" 19999
}

@test "a limit applies after the sort" {
	revfs kv txn <<<$'\nput a 9\nput b 8\nput c 7\nput d 1\n\n'
	same "$(value a z --sort-by VALUE --limit 1)" 1
}

@test "a large value goes in and out whole" {
	head -c 3000000 /dev/urandom >"$WORK/large"
	revfs kv put /large <"$WORK/large"
	cmp "$WORK/large" large
	revfs kv put /large --ignore-value
	value /large | cmp - <(cat "$WORK/large" && echo)
}

@test "a watch goes from history to the present with no gap, and its command sees the change" {
	echo 1 >count
	revfs kv watch /count --rev 2 -- sh -c 'echo "at $ETCD_WATCH_REVISION: $(cat count)"' \
		>"$WORK/seen" 3>&- &
	local watcher=$!
	eventually grep -q 'at 2: 1' "$WORK/seen"
	revfs kv put /other x
	revfs kv put /count 2
	eventually grep -q 'at 4: 2' "$WORK/seen"
	kill "$watcher"
	wait "$watcher" || true
	same "$(paste -sd' ' "$WORK/seen")" 'PUT /count 1  at 2: 1 PUT /count 2 at 4: 2'
}

@test "a watch from a future revision shows nothing before it" {
	timeout 60 revfs kv watch a --rev 4 -- false >"$WORK/seen" 3>&- &
	revfs kv put a early
	revfs kv put a still-early
	revfs kv put a on-time
	wait $! || true
	same "$(paste -sd' ' "$WORK/seen")" 'PUT a on-time'
}

@test "a watch from the compacted revision shows its delete, also after a remount" {
	revfs kv put a 1
	revfs kv del a
	revfs kv compaction 3
	remount
	same "$(timeout 60 revfs kv watch a --rev 3 -- false 2>/dev/null | paste -sd' ')" 'DELETE a '
	fails_with 'revision 2 was compacted' revfs kv watch a --rev 2
}

@test "a watch that compaction overtakes fails and skips nothing" {
	local round
	for round in {1..4}; do head -c 1000000 /dev/zero | tr '\0' "$round" >file; done
	revfs kv watch /file --rev 2 2>"$WORK/error" | {
		read -r _
		revfs kv compaction 5 >/dev/null
		cut -c1-5 >"$WORK/seen"
	}
	grep -q compacted "$WORK/error"
	same "$(paste -sd' ' "$WORK/seen")" '/file 11111'
}

@test "an unmount ends a watch" {
	revfs kv put a 1
	cd "$WORK"
	revfs -C "$MNT" kv watch a --rev 1 >seen 3>&- &
	eventually test -s seen
	unmount_store
	local status=0
	wait $! || status=$?
	same "$status" 1
}

@test "watch -i starts a watch for each line" {
	revfs kv put a 1
	revfs kv put b 2
	# shellcheck disable=SC2094 # the input stays open until the output is complete
	{
		printf 'watch a --rev 1\nnonsense\nwatch b --rev 1\n'
		eventually grep -qx 1 "$WORK/seen"
		eventually grep -qx 2 "$WORK/seen"
	} | revfs kv watch -i >"$WORK/seen" 2>"$WORK/error" || true
	same "$(LC_ALL=C sort "$WORK/seen" | paste -sd' ')" '1 2 PUT PUT a b'
	grep -q 'line 2' "$WORK/error"
}

@test "read-only and --rev mounts answer gets and refuse writes" {
	revfs kv put /a 1
	revfs kv put /a 2
	remount --read-only
	same "$(value /a)" 2
	fails_with read-only revfs kv put /a 3
	fails_with read-only revfs kv lease grant 5
	remount --rev 2
	same "$(value /a)" 1
}

@test "wrong usage is one line and status 2, and -C finds the mount" {
	local words
	for words in '' 'fetch a' 'get' 'get a --prefx' 'put a b c' 'get a --lease 1' 'get a -w table' \
		'lease' 'lease revoke xyz' 'lease grant soon' 'compaction -1' 'watch a --'; do
		# shellcheck disable=SC2086 # several words
		run -2 revfs kv $words
		same "${#lines[@]}" 1
	done
	cd /
	revfs kv --endpoints=127.0.0.1:1 put a 1 -C "$MNT"
	same "$(revfs -C "$MNT" kv get a --json)" \
		'{"header":{"revision":2},"kvs":[{"key":"YQ==","create_revision":2,"mod_revision":2,"version":1,"value":"MQ=="}],"count":1}'
}

@test "control bytes reach a terminal as text" {
	revfs kv put a $'\e[2Jx'
	same "$(script -qec 'revfs kv get a --print-value-only' /dev/null </dev/null)" $'\\033[2Jx\r'
}
