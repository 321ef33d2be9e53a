#!/usr/bin/env bats
# --textconv, on values that protoc encodes and decodes.
# shellcheck disable=SC2016 # the converters' text is for their own shell

load recovery

DECODE='protoc --decode=Pod pod.proto'

setup() {
	common_setup
	echo 'syntax = "proto3"; message Pod { string image = 1; int32 replicas = 2; }' >pod.proto
}

# pod IMAGE REPLICAS: it has no NUL, and is valid UTF-8.
pod() {
	echo "image: '$1' replicas: $2" | protoc --encode=Pod pod.proto
}

# Revisions 2 to 6.
fill_store() {
	mount_store
	pod nginx 1 | setsid -w tee "$MNT/web" >/dev/null
	pod nginx 3 | setsid -w tee "$MNT/web" >/dev/null
	pod redis 1 | setsid -w tee "$MNT/cache" >/dev/null
	echo 'plain, with ünïcödé' >"$MNT/notes"
	printf '\377\377' >"$MNT/broken"
}

@test "grep, diff and tar see a snapshot's protobuf values as text, in every view" {
	etcd_start
	pod nginx 1 | etcdctl put /registry/web
	pod nginx 3 | etcdctl put /registry/web
	pod redis 1 | etcdctl put /registry/cache
	etcd_put /registry/plain text
	etcdctl snapshot save backup.db
	revfs mount backup.db "$MNT" --textconv "echo >>runs; $DECODE" 3>&-
	text=$'image: "nginx"\nreplicas: 3'
	same "$(stat -c %s "$MNT/registry/web")" $((${#text} + 1))
	same "$(grep -rl 'image: "nginx"' "$MNT")" "$MNT/registry/web"
	same "$(cat "$MNT/@rev/3/registry/web")" "$text"
	same "$(cat "$MNT/@history/registry/web/3")" "$text"
	same "$(tar -c -C "$MNT" registry/web | tar -xO)" "$text"
	same "$(busybox cat "$MNT/registry/web")" "$text"
	same "$(tail -c 2 "$MNT/registry/web") $(cat "$MNT/registry/plain")" '3 text'
	cp "$MNT/registry/web" copy
	same "$(cat copy)" "$text"
	run -1 diff -r "$MNT"/@rev/{2,3}
	[[ $output == *$'< replicas: 1\n---\n> replicas: 3' ]]
	same "$(wc -l <runs)" 3

	revfs -C "$MNT" kv get --print-value-only /registry/web | head -c -1 | cmp - <(pod nginx 3)
	same "$(revfs -C "$MNT" hash | sed -n 's/^hash //p')" "$(etcdctl endpoint hashkv | cut -d' ' -f2)"
	fails_with 'Read-only file system' tee "$MNT/registry/web" </dev/null
}

@test "a read-only replica converts each new value, also between text and protobuf" {
	etcd_start
	pod nginx 1 | etcdctl put /web
	join a --read-only --textconv "$DECODE"
	holds a/web $'image: "nginx"\nreplicas: 1'
	etcd_put /web text
	eventually holds a/web text
	pod nginx 12345 | etcdctl put /web
	eventually holds a/web $'image: "nginx"\nreplicas: 12345'
	same "$(stat -c %s a/web)" 31
}

@test "diff, log and history convert, and go on past a value that the converter refuses" {
	fill_store
	same "$(revfs diff 2 3 --textconv "$DECODE" -- "$MNT/web" | tail -n 3)" \
		$' image: "nginx"\n-replicas: 1\n+replicas: 3'
	revfs log -p "$MNT/cache" --textconv "$DECODE" | grep -x '+image: "redis"'
	revfs history -p "$MNT/web" --textconv "$DECODE" | grep -x -- '-replicas: 1'
	revfs history --stat -n 1 "$MNT/web" --textconv "$DECODE" | grep -F 'web |    2 +-'
	same "$(revfs history -S 'replicas: 3' "$MNT/web" --json --textconv "$DECODE" | jq '.[].last')" 3

	for command in 'diff 1' 'log -p' 'history -p'; do
		# shellcheck disable=SC2086 # a command and its words
		run -1 revfs $command --textconv "$DECODE" -- "$MNT"
		[[ $output == *'cannot convert /broken of revision 6: the converter ended with status 1: Failed to parse'* ]]
		[[ $output == *'+image: "redis"'* && $output == *'+plain, with'* ]]
	done
}

@test "a converter that fails, floods or dies costs that file an error" {
	fill_store
	remount --read-only --textconv "$DECODE"
	run -2 grep -rl image "$MNT"
	same "$(sort <<<"$output" | xargs)" "$MNT/cache $MNT/web grep: $MNT/broken: Input/output error"
	same "$(stat -c %s "$MNT/broken")" 2
	status_of last_error | grep 'Failed to parse'
	while IFS='|' read -r command cause; do
		remount --read-only --textconv "$command"
		fails_with 'Input/output error' cat "$MNT/web"
		status_of last_error | grep "$cause"
		holds "$MNT/notes" 'plain, with ünïcödé'
	done <<-'END'
		yes|printed more than 64 MiB
		echo half; kill -KILL $$|ended with signal 9
		no-such-converter|not found
	END
}

is_gone() {
	[[ ! -e /proc/$1 || $(cut -d' ' -f3 "/proc/$1/stat") == Z ]]
}

@test "a converter that hangs holds up no other file, and is killed with its children" {
	fill_store
	hang="$DECODE || { sleep 1000 & echo \$! >>sleepers; wait; }"
	remount --read-only --textconv "$hang"
	cat "$MNT/broken" 2>reader.said 3>&- &
	reader=$!
	eventually test -s sleepers
	fails_with 'waiting to open a file' revfs unmount "$MNT"
	revfs diff 1 --textconv "$hang" -- "$MNT" >diff.said 2>&1 3>&- &
	differ=$!
	grep -q nginx "$MNT/web"
	[[ $(ls -l "$MNT") == *' 2 '*' broken'* ]]
	kill -0 $reader

	# Neither a reader nor a command has to wait for it.
	run -124 timeout 0.3 cat "$MNT/broken"
	run -124 timeout -s INT 0.5 revfs diff 1 --textconv "$hang" -- "$MNT"
	wait $reader && return 1
	wait $differ && return 1
	grep 'Input/output error' reader.said
	grep 'did not finish within 10 s' diff.said
	grep -x '+replicas: 3' diff.said
	while read -r sleeper; do
		eventually is_gone "$sleeper"
	done <sleepers
}

@test "--textconv is refused on a writable mount, and when it is empty" {
	fails_with 'needs --read-only' revfs mount "$STORE" "$MNT" --textconv cat
	fails_with 'is empty' revfs mount "$STORE" "$MNT" --read-only --textconv ' '
	[[ ! -e $STORE ]]
	mount_store
	fails_with 'is empty' revfs -C "$MNT" log --textconv ''
}
