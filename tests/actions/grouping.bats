#!/usr/bin/env bats
# Which revisions make one action, and what it is called.
# shellcheck disable=SC2016 # the scripts are for other shells

load ../helpers
load actions

@test "a pause of two seconds ends an action, and a shorter one does not" {
	act_sh 'echo 1 >a; echo 1 >b; sleep 2.2; echo 1 >c'
	same "$(revfs history --json | jq -c 'map([.first, .last])')" '[[4,4],[2,3]]'
}

@test "writing a file that is not saved yet is no pause" {
	act_sh 'echo 1 >a; for _ in {1..12}; do echo more; sleep 0.2; done >b'
	same "$(programs):$(newest)" 'bash:A a, A b'
}

@test "an action is named for the program that wrote, or for the script that ran several" {
	act_sh 'sort /etc/passwd >a; true'
	act sh -c 'sort /etc/passwd >b; true'
	act_sh 'for f in a b; do sed -i 1d $f; done; true'
	printf '#!/bin/sh\ncp a c\nrm b\ntrue\n' >"$WORK/deploy"
	chmod +x "$WORK/deploy"
	act "$WORK/deploy" secret-argument
	same "$(programs)" 'deploy sed sort sort'
	unmount_store
	run -1 grep -r secret-argument "$STORE"
}

@test "labels outlast a remount, packing and a backup, and go with their revisions" {
	revfs run -m 'a needle' -- sh -c 'echo 1 >a; echo 1 >b'
	put c one
	put c two
	before=$(revfs history --json)
	revfs defrag
	remount
	same "$(revfs history --json)" "$before"
	revfs backup "$WORK/copy"
	revfs mount "$WORK/copy" "$WORK/other" 3>&-
	same "$(revfs history --json "$WORK/other")" "$before"

	revfs compact 4
	same "$(programs)" tee
	revfs defrag
	grep -q 'a needle' "$WORK/copy/data.mdb"
	run -1 grep -q 'a needle' "$STORE/data.mdb"
}

@test "two programs that write at once are undone apart" {
	mkfifo "$WORK/one" "$WORK/two"
	act_sh 'for i in 1 2 3; do echo x >a$i; echo >"$WORK/two"; read -r <"$WORK/one"; done' &
	act sh -c 'for i in 1 2 3; do read -r _ <"$WORK/two"; echo x >b$i; echo >"$WORK/one"; done'
	wait "$!"
	same "$(revfs history --json | jq -c 'map([.program, .first, .last, (.changes | length)])')" \
		'[["sh",3,7,3],["bash",2,6,3]]'
	revfs undo 4
	same "$(echo *)" 'b1 b2 b3'
	revfs undo
	same "$(ls)" ''
}

@test "two programs that take turns at one file are undone apart" {
	seq 9 | act tee f >/dev/null
	mkfifo "$WORK/one" "$WORK/two"
	act_sh 'sed -i s/1/a/ f; echo >"$WORK/two"; read -r <"$WORK/one"; sed -i s/9/z/ f' &
	act_sh 'read -r <"$WORK/two"; sed -i s/5/m/ f; echo >"$WORK/one"'
	wait "$!"
	revfs undo
	same "$(xargs <f)" '1 2 3 4 m 6 7 8 9'
}

@test "run makes one action across pauses, sessions and orphans, and exits as its command does" {
	mkfifo "$WORK/go" "$WORK/done"
	act_sh 'read -r <"$WORK/go"; echo 1 >outside; echo >"$WORK/done"' &
	run -7 revfs run -m $'two\nlines' -- /bin/bash -c 'echo 1 >a; sleep 2.2; setsid -w touch b
		(setsid bash -c "sleep 0.1; touch c; echo >$WORK/go" &); read -r <"$WORK/done"
		revfs run -- touch d; revfs atomic -- touch e; exit 7'
	same "$(revfs history --json | jq -c 'map([.program, .message])')" '[["bash","two\nlines"],["bash",null]]'
	same "$(newest)" 'A a, A b, A c, A d, A e'
	same "$(revfs history | wc -l)" 2
	put f after
	same "$(programs -n 1)" tee
}

@test "run refuses what it cannot do" {
	run -127 revfs run -- no-such-program
	run -2 revfs run touch f
	fails_with 'may have 1000 at most' revfs run -m "$(printf %1001s x)" -- touch f
	fails_with 'not inside a revfs mount' revfs -C / run -- touch "$MNT/f"
	same "$(ls)" ''
}

@test "atomic, restore and undo are each an action, even in the middle of a script" {
	act_sh 'echo 1 >a; revfs atomic -m one -- touch b; echo 2 >a; revfs restore -m two 2
		echo 3 >a; revfs undo -m three; echo 4 >a' >/dev/null
	same "$(revfs history --json | jq -r 'reverse | map("\(.program):\(.message)") | join(" ")')" \
		'bash:null touch:one bash:null revfs:two bash:null revfs:three bash:null'
}

@test "a program that runs from the mount, or has exited before its save, hangs nothing" {
	act cp "$(command -v tee)" "$(command -v bash)" .
	timeout 20 setsid -w ./bash -c 'for i in {1..20}; do echo $i | ./tee -a f; done; exec ./tee g </dev/null'
	same "$(newest)" 'A f, A g'

	exec 7>late
	act sort -u f >&7
	same "$(newest)" 'A f, A g'
	exec 7>&-
	same "$(programs -n 1):$(newest)" 'sort:A late'
}

@test "a caller in another PID namespace is named if the mount can see it" {
	act unshare --pid --fork touch inner
	same "$(programs)" touch

	unmount_store
	unshare --pid --fork revfs mount "$STORE" "$MNT" --foreground >/dev/null 3>&- &
	eventually test -e "$MNT/inner"
	cd "$MNT"
	timeout 20 touch a b
	same "$(programs):$(newest)" '- touch:A a, A b'
	run -0 --separate-stderr revfs run -- touch c
	# shellcheck disable=SC2154 # run sets it
	[[ $stderr == *'cannot see this process'* ]]
	revfs undo
	[[ ! -e c ]]
}

@test "a write through a map after a pause is a new action" {
	put f 0000
	holder open "$MNT/f"
	holder map 4
	holder poke 0 1
	holder msync
	sleep 2.2
	holder poke 1 2
	holder msync
	same "$(programs)" 'holder holder tee'
}

@test "a store of format 1 has an action for each revision" {
	unmount_store
	mkdir old
	tar -xJf "$ROOT/tests/format/1.tar.xz" -C old
	revfs mount old/local "$MNT" --read-only 3>&-
	revfs history --json "$MNT" | jq -e 'length > 1 and all(.first == .last and .program == null)'
}
