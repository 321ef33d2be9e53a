#!/usr/bin/env bats
# revfs log and revfs diff.

load ../helpers
load history

# patched_from REV: applies the diff since REV to a copy of it, which must then equal the mount.
patched_from() {
	rm -rf "$WORK/copy"
	cp -a "@rev/$1/" "$WORK/copy"
	chmod u+w "$WORK/copy"
	revfs diff "$1" >"$WORK/patch"
	patch -p1 -d "$WORK/copy" --batch --no-backup-if-mismatch <"$WORK/patch"
	diff -r --no-dereference "$WORK/copy" .
	same "$(cd "$WORK/copy" && find . ! -type d -printf '%p %m\n' | sort)" \
		"$(find . ! -type d -printf '%p %m\n' | sort)"
}

@test "the log is @log, newest first" {
	mkdir d
	echo one >d/f
	mv d e
	touch $'new\nline'
	same "$(revfs log)" "$(tac @log)"
	same "$(revfs log -n 2)" "$(tac @log | head -n 2)"
	same "$(revfs log -1 e)" "$(tac @log | grep -m 1 e/)"
	same "$(revfs log --since 3)" "$(tac @log | awk '$1 > 3')"
	same "$(revfs log --since 1999-01-01)" "$(tac @log)"
	same "$(revfs log -n 0)$(revfs log --since latest)" ''
}

@test "paths are relative to the working directory, and may be gone" {
	mkdir -p d/e
	echo one >d/f
	echo other >d.txt
	rm d/f
	cd d/e
	same "$(revfs log ../f | cut -f1,4,5)" "$(lines '6\tdelete\td/f' '4\tput\td/f')"
	same "$(revfs log .. | cut -f1 | paste -sd ' ')" '6 4 3 2'
	same "$(revfs log | wc -l)" 5
	same "$(revfs diff --name-status 4 -- ../f)" "$(lines 'D\td/f')"
	same "$(revfs diff --name-status 1..4 ..)" "$(lines 'A\td/' 'A\td/e/' 'A\td/f')"
	cd /
	same "$(revfs log "$MNT/d.txt" | cut -f1)" 5
	same "$(revfs -C "$MNT" diff --name-status 1 d.txt)" "$(lines 'A\td.txt')"
	fails_with 'in no kept revision' revfs log "$MNT/typo"
	fails_with 'no path in the tree' revfs log "$MNT/@ctl"
	run -1 revfs log
}

@test "log -p shows what each change did" {
	echo one >f
	echo two >f
	chmod 755 f
	rm f
	same "$(revfs log -p f | grep -E '^([-+][a-z]|[0-9]|new mode)' | cut -f1 | paste -sd ' ')" \
		'5 -two 4 new mode 100755 3 -one +two 2 +one'
	ctl 'compact 3'
	[[ $(revfs log -p f | tail -n 1) == *compacted ]]
	run -0 --separate-stderr revfs log --since 1
	# shellcheck disable=SC2154
	same "$stderr" 'revfs: the history before revision 3 was compacted'
}

@test "patch -p1 applies a diff of added, deleted and oddly named files" {
	local name odd=('two words' $'tab\there' $'new\nline' 'quo"te' 'back\slash' -dash größe $'\xff' 'end ')
	mkdir gone
	for name in "${odd[@]}"; do echo old | tee "./$name" "gone/$name" >/dev/null; done
	seq 100 >long
	printf 'no newline' >unended
	printf 'dos\r\nlines\r\n' >dos
	printf -- '-- a\n++ b\n' >dashes
	echo text | tee emptied script >/dev/null
	touch filled empty-gone 'empty gone'
	ln -s old link
	ln -s old link-gone
	local before
	before=$(revision)
	mkdir made
	for name in "${odd[@]}"; do echo new | tee "./$name" "made/$name" >/dev/null; done
	sed -i '5d; 50s/$/ changed/' long
	printf 'still none' | tee unended unended-made >/dev/null
	printf 'dos\r\nchanged\r\n' >dos
	: >emptied
	echo text >filled
	touch empty-made 'empty made'
	chmod 755 script
	ln -sfn new link
	ln -s new link-made
	rm -r gone empty-gone 'empty gone' link-gone dashes
	patched_from "$before"
	patched_from 1
}

@test "patch -p1 applies a change of type" {
	echo text >to-link
	ln -s target to-file
	local before
	before=$(revision)
	rm to-link to-file
	ln -s target to-link
	echo text >to-file
	patched_from "$before"
}

@test "binary and special files are named, not printed" {
	printf 'a\0b' >changed
	printf 'a\0b' >mode
	printf 'a\0c' >changed
	chmod 600 mode
	{ seq 100000 && printf '\0'; } >late
	mkfifo pipe
	same "$(revfs diff 3)" "$(lines 'Binary files a/changed and b/changed differ' \
		'Binary files /dev/null and b/late differ' 'diff --git a/mode b/mode' \
		'old mode 100644' 'new mode 100600' 'Special files /dev/null and b/pipe differ')"
}

@test "--json is valid for any name" {
	same "$(revfs log --json)$(revfs diff 1 --json)$(revfs tag --json)" '[][][]'
	touch $'a"\n' $'b\xff'
	rm $'a"\n'
	same "$(revfs log --json | jq -c 'map([.revision, .type, .uid, .path_base64 // .path])')" \
		"[[4,\"delete\",$UID,\"a\\\"\\n\"],[3,\"put\",$UID,\"Yv8=\"],[2,\"put\",$UID,\"a\\\"\\n\"]]"
	same "$(revfs log --json -n 1 | jq -r '.[0].time')" "$(tail -n 1 @log | cut -f2)"
	same "$(revfs diff 2 --json | jq -r '.[].status')" "$(lines D A)"
}

@test "a terminal gets colour and local time, and nothing that it would obey" {
	printf 'old\n' >$'f\e[2J'
	printf 'new\e]0;title\a\n' >$'f\e[2J'
	revfs tag v1
	local printed
	printed=$(on_terminal 'TZ=Asia/Tokyo revfs log -p; revfs diff 1 --name-status')
	[[ $printed == *$'\e[31m-old\e[m'* && $printed == *'+0900'* && $printed == *'(tag: v1)'* ]]
	[[ $printed != *$'\e[2J'* && $printed != *$'\e]'* ]]
	[[ $(on_terminal 'NO_COLOR=1 revfs log -p') != *$'\e'* ]]
	[[ $(revfs log)$(revfs diff 1 2) != *$'\e'* ]]
}

@test "output that is piped into head ends quietly" {
	seq 100000 >f
	seq 2 2 200000 >f
	seq -f 'a-rather-long-name-for-a-file-%g' 2000 | xargs touch
	local command
	for command in 'log' 'log --json' 'log -p f' 'diff 2 3' 'diff 1 --name-status'; do
		run -0 bash -c "revfs $command | head -n 1"
		same "${#lines[@]}" 1
	done
}

@test "wrong usage is status 2" {
	run -2 revfs diff
	run -2 revfs diff 1 1 1
	run -2 revfs diff -- f
	run -2 revfs diff 1 -- f g
	run -2 revfs log -n many
	run -2 revfs log f g
	run -2 revfs log -p --json
}
