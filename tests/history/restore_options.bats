#!/usr/bin/env bats
# restore --dry-run, --touch and -m.

load ../helpers
load ../holder
load history

teardown() {
	holder_stop
	common_teardown
}

# predicts ARGUMENT...: a dry run makes no revision, and prints what the restore then does.
predicts() {
	local before expected
	before=$(revision)
	expected=$(revfs restore --dry-run "$@")
	same "$(revision)" "$before" && same "$(revfs restore "$@")" "$expected"
}

@test "a dry run prints what the restore prints, and changes nothing" {
	mkdir d
	echo old | tee d/changed d/deleted >/dev/null
	revfs tag old
	echo new | tee d/changed d/made >/dev/null
	rm d/deleted
	revfs tag new
	same "$(revfs restore --dry-run old d)" \
		'restored d from revision 4 as revision 8 (2 put back, 1 deleted)'
	same_trees . @tag/new
	predicts old d
	predicts old
	predicts --json new d/made
	fails_with 'did not exist at revision 4' revfs restore --dry-run old d/made
}

@test "a dry run counts open files as the restore will, and does not save them" {
	echo old | tee appended mapped rewritten >/dev/null
	ln appended link
	revfs tag old
	echo new >rewritten
	local appended rewritten made
	holder open "$MNT/mapped"
	holder map 4
	holder poke 0 X
	exec {appended}>>appended {rewritten}>>rewritten {made}>made
	echo more >&"$appended"
	echo more >&"$rewritten"
	echo more >&"$made"
	[[ $(revfs restore --dry-run old) == *'(4 put back, 1 deleted)' ]]
	predicts old
	exec {appended}>&- {rewritten}>&- {made}>&-
}

@test "a dry run of a large restore is exact" {
	mkdir d
	seq -f d/%g 1000 | xargs touch
	revfs tag old
	mv d moved
	predicts old
	same "$(find d -type f | wc -l)" 1000
}

@test "on a terminal a dry run lists the paths, as text" {
	local hostile=$'a\e[31m\nb'
	echo old | tee changed deleted mode same >/dev/null
	revfs tag old
	echo new | tee changed "$hostile" >/dev/null
	chmod 600 mode
	rm deleted
	same "$(NO_COLOR=1 on_terminal 'revfs restore --dry-run old')" "$(lines 'D\ta\\033[31m\\nb' \
		'M\tchanged' 'A\tdeleted' 'm\tmode' "$(revfs restore --dry-run old)" \
		'revfs: that was a dry run, and nothing was changed')"
	same "$(on_terminal 'revfs restore --dry-run --json old')" "$(revfs restore --dry-run --json old)"
}

@test "--touch gives a new mtime to what it puts back, and to nothing else" {
	echo old | tee changed deleted same >/dev/null
	touch -d 2001-01-01 changed deleted same
	revfs tag old
	echo new >changed
	rm deleted
	touch -d 2020-01-01 "$WORK/built"
	predicts --touch old
	same "$(cat changed deleted)" "$(lines old old)"
	[[ changed -nt $WORK/built && deleted -nt $WORK/built && same -ot $WORK/built ]]
	[[ $(revfs restore --touch old) == *already ]]
	revfs restore old
	[[ changed -ot $WORK/built ]]
}

@test "-m is stored with the restore's action" {
	echo old >f
	echo new >f
	revfs restore -m 'the "new" one broke' 2
	same "$(revfs history --json -n 1 | jq -r '.[0].message')" 'the "new" one broke'
	run -2 revfs restore -m "$(printf '%01001d' 0)" 3
	same "$(cat f)" old
}
