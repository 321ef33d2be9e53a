#!/usr/bin/env bats
# @txn, commit, abort and revfs atomic.
# shellcheck disable=SC2016 # the quoted scripts are for the inner shell

load ../helpers

setup() {
	common_setup
	mount_store
	cd "$MNT" || return
	mkdir d
	echo one >d/a
	echo two >d/b
	echo three >f
}

ctl() {
	/bin/echo "$*" >"$MNT/@ctl"
}

no_transaction_is_open() {
	same "$(ls "$MNT/@txn")" ''
}

# in_view SCRIPT MEANWHILE: runs one in a new transaction and the other outside it.
in_view() {
	mkdir @txn/t
	(cd @txn/t && sh -c "$1") >/dev/null
	sh -c "$2"
}

# conflicts SCRIPT MEANWHILE SENTENCE
conflicts() {
	in_view "$1; echo lost >outcome" "$2"
	local before
	before=$(revision)
	fails_with 'Resource temporarily unavailable' ctl commit t
	[[ $(status_of last_error) == *"$3"* ]] || same "$(status_of last_error)" "$3"
	same "$(revision)" "$before"
	[[ ! -e outcome ]]
	same "$(cat @txn/t/outcome)" lost
	ctl abort t
}

@test "a view is the tree at mkdir plus its own writes, and commits as one revision" {
	in_view 'echo new >d/a; rm d/b; mkdir e; ln -s ../f e/link; chmod 600 d/a' 'echo later >g'
	before=$(revision)
	same "$(cat d/a d/b)" $'one\ntwo'
	[[ ! -e e ]]
	same "$(cat @txn/t/d/a @txn/t/e/link)" $'new\nthree'
	same "$(ls @txn)" t
	ctl commit t
	same "$(revision)" $((before + 1))
	same "$(cat d/a e/link g)" $'new\nthree\nlater'
	same "$(stat -c %a d/a)" 600
	[[ ! -e d/b && ! -e @txn/t ]]
	no_transaction_is_open
}

@test "a change to what a view wrote, read, listed or found missing fails its commit" {
	conflicts 'echo x >d/a' 'echo y >d/a' 'd/a was changed'
	conflicts 'cat f' 'echo y >f' 'f was changed'
	conflicts 'stat f' 'chmod 600 f' 'f was changed'
	conflicts 'cat d/b' 'rm d/b' 'd/b was deleted'
	conflicts 'ls d' 'touch d/c' 'd/c was created'
	conflicts 'ls d' 'rm d/c' 'd/c was deleted'
	conflicts 'test ! -e n' 'touch n' 'n was created'
	conflicts 'test ! -e m' 'mkdir m' 'm/ was created'
	conflicts 'touch m/x' 'rmdir m' 'm/ was deleted'
	mkdir -p d/deep/er
	conflicts 'mv d moved' 'touch d/deep/er/new' 'd/deep/er/new was created'
	conflicts 'rm -r d' 'touch d/deep/x' 'd/deep/x was created'
}

@test "changes that a view did not rely on let it commit" {
	in_view 'ls d; cat f; echo x >d/a' 'echo y >d/b; touch g; mkdir h'
	ctl commit t
	in_view 'echo x >d/new' 'echo y >d/other; rm d/b'
	ctl commit t
	same "$(cat d/a d/new d/other)" $'x\nx\ny'
}

@test "of two views that skew, one commits" {
	mkdir @txn/x @txn/y
	(cd @txn/x && test -e d/b && rm d/a)
	(cd @txn/y && test -e d/a && rm d/b)
	ctl commit x
	fails_with 'Resource temporarily unavailable' ctl commit y
	same "$(ls d)" b
}

@test "rmdir, abort, an unmount and a crash abandon a view" {
	before=$(revision)
	for ending in 'rmdir @txn/t' 'ctl ABORT @txn/t/' remount crash; do
		in_view 'echo x >f; head -c 100000 /dev/urandom >large' :
		if [[ $ending == crash ]]; then
			cd "$WORK"
			kill -9 "$(daemon_pid)"
			mount_store
			cd "$MNT"
		else
			$ending
		fi
		no_transaction_is_open
		fails_with 'No such file' ctl commit t
		same "$(cat f) $(revision)" "three $before"
	done
}

@test "a view that changed nothing makes no revision" {
	before=$(revision)
	in_view 'cat f; touch scratch; rm scratch' :
	ctl commit t
	same "$(revision)" "$before"
}

@test "a commit takes in files that are still open" {
	mkdir @txn/t
	exec 5>@txn/t/open
	echo unsaved >&5
	ctl commit t
	exec 5>&-
	same "$(cat open)" unsaved
}

@test "a view outlasts compaction, with its large files and hard links" {
	head -c 3000000 /dev/urandom >"$WORK/large"
	cp "$WORK/large" old
	in_view 'cp "$WORK/large" new; ln new twin; echo more >>twin' 'rm old; echo y >d/b'
	ctl compact latest
	ctl commit t
	remount
	same "$(stat -c '%h %i' new)" "2 $(stat -c %i twin)"
	cat "$WORK/large" - <<<more | cmp - new

	in_view : 'rm new twin; touch z'
	ctl compact latest
	cat "$WORK/large" - <<<more | cmp - @txn/t/twin
}

@test "@txn takes new directories alone, and none on a read-only mount" {
	mkdir @txn/t
	fails_with 'File exists' mkdir @txn/t
	fails_with 'not permitted' touch @txn/file
	fails_with 'Invalid argument' ctl commit
	remount --read-only
	fails_with 'Read-only' mkdir @txn/t
	fails_with 'read-only' revfs atomic -- true
}

@test "atomic starts in the view's copy of the working directory" {
	before=$(revision)
	revfs atomic -C d -- sh -c 'cat a b >c; rm a b; echo x >"$REVFS_TXN/f"; test -e "$MNT/d/a"'
	same "$(revision)" $((before + 1))
	same "$(cat d/* f)" $'one\ntwo\nx'
	no_transaction_is_open
}

@test "atomic passes a failure on and commits nothing" {
	run -7 revfs atomic --retry 3 -- sh -c 'echo x >f; echo ran; exit 7'
	same "$output" ran
	run -127 revfs atomic -- no-such-program
	run -2 revfs atomic true
	run -2 revfs atomic --retry many -- true
	run -1 revfs atomic -C "$WORK" -- true
	same "$(cat f)" three
	eventually no_transaction_is_open
}

@test "atomic names a conflict, and retries as often as it is told" {
	script='cat f >copy; echo ran; test "$(wc -l <f)" -ge 5 || echo x >>"$MNT/f"'
	run -1 revfs atomic -- sh -c "$script"
	[[ ${lines[1]} == *'f was changed'*--retry* ]]
	run -1 revfs atomic --retry 1 -- sh -c "$script"
	[[ ${lines[2]} == *'after 2 attempts' && ! -e copy ]]
	run -0 revfs atomic --retry -- sh -c "$script"
	same "$output" $'ran\nran'
	cmp f copy
}

@test "a signal to atomic abandons its view, even if the command then succeeds" {
	for signal in TERM KILL; do
		rm -f "$WORK/started"
		revfs atomic -- sh -c 'trap "exit 0" TERM; echo x >f; touch "$WORK/started"
			while :; do sleep 0.05; done' 3>&- &
		eventually test -e "$WORK/started"
		kill -s "$signal" $!
		status=0
		wait $! || status=$?
		same "$status" $((128 + $(kill -l "$signal")))
		eventually no_transaction_is_open
		same "$(cat f)" three
	done
}
