#!/usr/bin/env bats
# @history, @meta and @diff, with cat and ls alone.

load ../helpers
load history

@test "a file's history has each version under its revision" {
	echo one >f
	echo other >g
	echo two >f
	chmod 600 f
	same "$(names @history/f)" "2 4 5"
	same "$(cat @history/f/2 @history/f/4)" "$(lines one two)"
	same "$(stat -c %a @history/f/4 @history/f/5)" "$(lines 644 600)"
	missing @history/f/3 @history/f/6 @history/f/02 @history/f/0 @history/never
	fails_with 'Read-only' tee @history/f/2 </dev/null
	same "$(revision)" 5
}

@test "history runs across deletes and an editor's saves by renaming" {
	echo one >f
	sed -i s/one/two/ f
	mv f f~ && echo three >f && rm f~
	rm f
	echo four >f
	remount
	local version texts=()
	for version in $(names @history/f); do
		texts+=("$(cat "@history/f/$version")")
	done
	same "${texts[*]}" "one two three four"
}

@test "deleted files and directories are in the history, each listed once" {
	mkdir -p d/e d.old
	echo gone >d/e/f
	touch d.txt d0
	rm -r d d.txt
	same "$(names @history)" "d d0 d.old d.txt"
	same "$(grep -rl gone @history)" @history/d/e/f/5
}

@test "a path that was a file and a directory has its versions in @value" {
	echo file >p
	same "$(names @history/p)" 2
	rm p
	mkdir p
	echo child >p/2
	same "$(names @history/p)" "2 @value"
	same "$(cat @history/p/@value/2 @history/p/2/5)" "$(lines file child)"
	same "$(names @history)" p
}

@test "history and meta reach every kind of key" {
	local long
	printf -v long '%0300d' 0
	revfs kv put bare one
	revfs kv put /@rev two
	revfs kv put /a//b three
	revfs kv put "/$long" four
	ln -s target link
	revfs kv put /c/ five
	same "$(names @history/c) $(cat @history/c/@%/7)" '@% five'
	same "$(cat @history/@bare/bare/2 @history/@%%40rev/3 @history/a/@%/b/4 @history/@%0*/5)" onetwothreefour
	same "$(readlink @history/link/6)" target
	same "$(names @history)" "$(names .)"
	same "$(names @meta)" "$(names .)"
	same "$(find @meta/ -type f -exec grep -h '^key' {} + | sort)" \
		"$(lines "key /$long" 'key /@rev' 'key /a//b' 'key /c/' 'key /link' 'key bare')"
	missing @history/@bare/@% @meta/@bare/@% @history/@rev @meta/@value
}

@test "compaction takes versions out of the history at once" {
	echo one >f
	echo two >f
	echo short >g
	cat @history/f/2 @history/g/4
	rm g
	ctl 'compact latest'
	same "$(names @history)" f
	same "$(names @history/f)" 3
	missing @history/f/2 @history/g
}

@test "meta gives a key's numbers as etcd would" {
	mkdir d
	echo one >$'d/a\nb'
	echo three >$'d/a\nb'
	same "$(cat $'@meta/d/a\nb')" \
		"$(lines 'key /d/a\\nb' 'create_revision 3' 'mod_revision 4' 'version 2' 'lease 0' 'size 6')"
	rm d/a?b
	missing $'@meta/d/a\nb'
	: >$'d/a\nb'
	grep -qx 'version 1' @meta/d/a?b
	revfs kv put /d value
	grep -qx 'key /d' @meta/d/@value
	grep -qx 'key /d/' @meta/d/@%
}

@test "a diff marks what was added, modified, deleted or only given other attributes" {
	touch kept deleted mode rewritten
	echo old >modified
	ln -s old link
	local before
	before=$(revision)
	rm deleted
	chmod 600 mode
	touch -d 2020-01-01 rewritten
	echo new >modified
	ln -sfn new link
	mkdir added
	touch $'added/tab\there' passing
	rm passing
	same "$(cat "@diff/$before..latest")" "$(lines 'A\tadded/' 'A\tadded/tab\\there' 'D\tdeleted' \
		'M\tlink' 'm\tmode' 'M\tmodified' 'm\trewritten')"
	same "$(grep -v '^[Mm]' "@diff/latest..$before" | cut -f1 | paste -sd '')" DDA
	same "$(cat @diff/3..3)" ''
	same "$(cat @diff/-1..)" "$(lines 'D\tpassing')"
	missing @diff/1..999 @diff/0..2 @diff/2 @diff/no..such @diff/1...2
}

@test "a diff compares the bytes of large files, and passes over their holes" {
	head -c 300000 /dev/urandom >"$WORK/data"
	cp "$WORK/data" copied
	cp "$WORK/data" edited
	truncate -s 500G sparse
	local before
	before=$(revision)
	cp "$WORK/data" copied
	printf 'other bytes' | dd of=edited bs=1 seek=299000 conv=notrunc status=none
	rm sparse
	truncate -s 500G sparse
	same "$(cat "@diff/$before..latest")" "$(lines 'm\tcopied' 'M\tedited' 'm\tsparse')"
}

@test "a diff between tags is right after the revisions around them are compacted" {
	touch deleted modified recreated
	revfs tag first
	rm deleted recreated
	echo new >modified
	echo new >added
	revfs tag second
	touch recreated deleted
	rm added deleted
	ctl 'compact latest'
	remount
	same "$(cat @diff/first..second)" "$(lines 'A\tadded' 'D\tdeleted' 'M\tmodified' 'D\trecreated')"
	same "$(cat @diff/second..latest)" "$(lines 'D\tadded' 'A\trecreated')"
	missing @diff/2..second
}

@test "virtual files read the same through every program" {
	mkdir d
	seq -f 'd/a-name-long-enough-to-fill-several-pieces-of-a-stream-%04g' 2500 | xargs touch
	local file line want=$WORK/want
	same "$(wc -l <@diff/1..latest)" 2501
	for file in @diff/1..latest @log @meta/d/*-0001; do
		dd if="$file" of="$want" status=none
		[[ -s $want ]]
		cat "$file" >"$WORK/cat" && cmp "$WORK/cat" "$want"
		busybox cat "$file" >"$WORK/busybox" && cmp "$WORK/busybox" "$want"
		cp -f "$file" "$WORK/copy" && cmp "$WORK/copy" "$want"
		grep '' "$file" | cmp - "$want"
		same "$(head -n 3 "$file")" "$(head -n 3 "$want")"
		same "$(tail -n 3 "$file")" "$(tail -n 3 "$want")"
		same "$(tail -c 70000 "$file")" "$(tail -c 70000 "$want")"
		# shellcheck disable=SC2016
		line='while IFS= read -r line; do printf "%s\n" "$line"; done'
		bash -c "$line" <"$file" | cmp - "$want"
	done
}

@test "the views show only what lies under the prefix" {
	mkdir app
	echo inside >app/f
	echo outside >g
	revfs kv put bare key
	remount --prefix /app/
	same "$(names @history) $(names @meta)" "f f"
	same "$(cat @diff/2..latest)" "$(lines 'A\tf')"
	same "$(revfs log | cut -f5)" "$(lines f ./)"
	revfs restore 2
	remount
	same "$(names .) $(names app)" "app g @bare "
}
