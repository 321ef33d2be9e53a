#!/usr/bin/env bats
# revfs lock.
# shellcheck disable=SC2016 # a command's own shell expands its variables

load ../helpers

setup() {
	common_setup
	mount_store
	cd "$MNT" || return
}

queue_holds() {
	same "$(revfs kv get /@%lock/ --prefix --count-only)" "$1"
}

# hold [OPTION...]: takes the lock "job" in the background, as $HOLDER. Its command waits for a
# child of its own, whose pid goes to $WORK/inner.
hold() {
	revfs lock job "$@" -- sh -c 'sleep 600 & echo $! >"$WORK/inner"; wait' 2>"$WORK/said" 3>&- &
	HOLDER=$!
	eventually test -s "$WORK/inner"
}

holder_ends_with() {
	local status=0
	wait "$HOLDER" || status=$?
	same "$status" "$1"
}

# Succeeds only if it gets the lock after the holder's command has ended altogether.
take_over() {
	revfs lock job --timeout 60s -- test ! -e "/proc/$(cat "$WORK/inner")"
}

@test "holders exclude each other, and each has a higher fencing revision" {
	local workers=()
	echo 0 >count
	for _ in {1..4}; do
		for _ in {1..10}; do
			revfs lock job -- sh -c 'n=$(cat count); echo $REVFS_LOCK_REV >>fences; echo $((n + 1)) >count'
		done 3>&- &
		workers+=($!)
	done
	wait "${workers[@]}"
	same "$(cat count)" 40
	sort --check --numeric-sort --unique fences
	same "$(ls @lease)" ''
}

@test "waiters get the lock in their order of arrival, also when one of them leaves" {
	local waiter waiters=()
	hold
	for waiter in 1 2 3 4; do
		revfs lock job -- sh -c "echo $waiter >>order" 3>&- &
		waiters+=($!)
		eventually queue_holds $((waiter + 1))
	done
	kill "${waiters[1]}"
	eventually queue_holds 4
	[[ ! -e order ]]
	kill "$(cat "$WORK/inner")"
	wait "$HOLDER" "${waiters[@]}"
	same "$(paste -sd' ' order)" '1 3 4'
}

@test "the command's status is passed on, and its input and output are its own" {
	run -42 revfs lock job -- sh -c 'cat; exit 42' <<<text
	same "$output" text
	run -127 revfs lock job -- no-such-program
	run -137 revfs lock job -- sh -c 'kill -KILL $$'
	queue_holds 0
}

@test "a timeout leaves the queue and runs nothing, and other names are other locks" {
	hold
	run -1 revfs lock job --timeout 0 -- touch ran
	run -1 revfs lock job --timeout 100ms -- touch ran
	same "$output" 'revfs: cannot take the lock job: timed out while another process held it'
	[[ ! -e ran ]]
	queue_holds 1
	revfs lock job/part --timeout 0 -- revfs lock jo --timeout 0 -- true
	kill "$(cat "$WORK/inner")"
	holder_ends_with 0
	revfs lock job/part -- revfs lock job --timeout 0 -- true
}

@test "a signal goes to the command, and the lock is kept until that has ended" {
	revfs lock job -- sh -c 'trap "revfs kv get \$REVFS_LOCK_KEY --count-only >held; exit 5" TERM
		touch ready; while :; do sleep 0.05; done' 3>&- &
	HOLDER=$!
	eventually test -e ready
	kill "$HOLDER"
	holder_ends_with 5
	same "$(cat held)" 1
	queue_holds 0
}

@test "a killed holder gives up the lock at once, and nothing that it started outlives it" {
	hold --ttl 10m
	kill -KILL "$HOLDER"
	take_over
}

@test "a stopped holder's command has ended before its lease does" {
	hold --ttl 3s
	kill -STOP "$HOLDER"
	take_over
	kill -CONT "$HOLDER"
	holder_ends_with 1
	same "$(cat "$WORK/said")" 'revfs: lost the lock job, so sh was stopped: its lease was not renewed in time'
}

@test "a holder outlasts its TTL" {
	revfs lock job --ttl 3s -- sleep 3.6
}

@test "a command is stopped when the lock is revoked, even if it ignores SIGTERM" {
	run -1 revfs lock job --ttl 4s -- sh -c 'trap "" TERM; rm @lease/*; sleep 600'
	[[ $output == 'revfs: lost the lock job, so sh was stopped: '* ]]
}

@test "a command is stopped when the daemon dies" {
	hold --ttl 10m
	kill -KILL "$(daemon_pid)"
	holder_ends_with 1
	[[ ! -e /proc/$(cat "$WORK/inner") ]]
}

@test "a lock is no file: emptying or restoring the tree leaves it alone" {
	echo 1 >file
	same "$(revfs lock job -- sh -c 'ls -A; find . -mindepth 1 -delete; revfs restore 2 >/dev/null')" file
	revfs restore 3
	queue_holds 0
}

@test "a key with no lease holds up nobody" {
	revfs kv put /@%lock/job/stale ''
	revfs lock job --timeout 0 -- true
}

@test "the lock's key fences a transaction" {
	revfs lock job -- sh -c 'printf "create(\"%s\") = \"%s\"\n\nput /a 1\n\n\n" \
		"$REVFS_LOCK_KEY" "$REVFS_LOCK_REV" | tee "$WORK/txn" | revfs kv txn' >"$WORK/first"
	same "$(head -n 1 "$WORK/first") $(revfs kv txn <"$WORK/txn")" 'SUCCESS FAILURE'
}

@test "wrong usage is status 2" {
	run -2 revfs lock job
	run -2 revfs lock -- true true
	run -2 revfs lock job extra -- true
	run -2 revfs lock job --ttl soon -- true
	same "$(revision)" 1
}
