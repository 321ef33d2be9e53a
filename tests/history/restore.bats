#!/usr/bin/env bats
# Putting the past back.

load ../helpers
load history

# The names of each file on a line, after its link count.
link_groups() {
	find "${1:-.}/" -type f -printf '%i %n %P\n' | sort -k3 |
		awk '{ names[$1] = names[$1] " " $3; links[$1] = $2 }
			END { for (i in names) print links[i] names[i] }' | sort -k2
}

@test "a restore is one new revision, and destroys no history" {
	mkdir -p d/empty
	echo old >d/f
	echo same >untouched
	ln -s f d/link
	mkfifo pipe
	chown 7:8 d/f
	rm pipe
	revfs tag before
	rm -r d
	echo new >made
	local after
	after=$(revision)
	ctl 'restore before'
	same "$(revision)" $((after + 1))
	same_trees . @tag/before
	same "$(cat "@rev/$after/made")" new
	grep -qx 'version 1' @meta/untouched
	same "$(revfs diff --name-status before)" ''
	revfs restore -1
	remount
	same_trees . "@rev/$after"
}

@test "restoring what is as it was makes no revision" {
	echo one >f
	echo two >f
	same "$(revfs restore 2 f)" 'restored f from revision 2 as revision 4 (1 put back, 0 deleted)'
	same "$(revfs restore 2 f)" 'f is as it was at revision 2 already'
	same "$(revfs restore --json 2 | jq -c '[.revision, .restored, .deleted]')" '[4,0,0]'
	same "$(revision)" 4
}

@test "a restore touches nothing outside its path" {
	mkdir d d.old
	echo old | tee d/f d/g d.old/f d0 >/dev/null
	revfs tag before
	echo new | tee d/f d/g d/made d.old/f d0 >/dev/null
	(cd d && revfs restore before f)
	same "$(cat d/f d/g)" "$(lines old new)"
	(cd / && revfs restore before "$MNT/d/")
	same "$(names d)" 'f g'
	same "$(cat d/g d.old/f d0)" "$(lines old new new)"
}

@test "programs see a restore at once, whatever the kernel had cached" {
	mkdir d
	echo 'the old text' >d/f
	echo back >d/deleted
	revfs tag before
	local open
	for _ in {1..20}; do
		echo new >d/f
		chmod 600 d/f
		rm d/deleted
		touch d/made
		exec {open}<d/f
		cat d/f d/made >/dev/null
		ls -l d >/dev/null
		[[ ! -e d/deleted ]]
		echo 'restore before' >@ctl
		[[ -e d/deleted && ! -e d/made ]]
		same "$(stat -c '%a %s' d/f) $(cat d/f - <&"$open")" "$(lines '644 13 the old text' 'the old text')"
		exec {open}<&-
	done
}

@test "a restore copies no chunk" {
	head -c 8M /dev/urandom >large
	local sum used
	sum=$(md5sum <large)
	rm large
	revfs sync
	used=$(status_of db_size_in_use)
	revfs restore 2 large
	(($(status_of db_size_in_use) < used + 500000))
	revfs compact latest
	remount
	same "$(md5sum <large)" "$sum"
}

@test "missing parents come back as they were, but not their other files" {
	mkdir -p a/b
	chmod 710 a
	touch a/b/f a/b/g
	revfs tag before
	rm -r a
	revfs restore before a/b/f
	same "$(find a -printf '%p %m\n')" "$(lines 'a 710' 'a/b 755' 'a/b/f 644')"
	rm a/b/f
	[[ -d a/b ]]
}

@test "a restore turns a file into a directory and back" {
	mkdir p
	echo child >p/f
	revfs tag directory
	rm -r p
	echo file >p
	revfs tag file
	revfs restore directory p
	same_trees . @tag/directory
	revfs restore file p
	same_trees . @tag/file
	revfs restore directory p/f
	same_trees . @tag/directory
}

@test "a restored file never shares an inode number with another" {
	echo one >a
	mv a b
	revfs restore 2 a
	echo two >>b
	remount
	same "$(link_groups)" "$(lines '1 a' '1 b')"
	same "$(cat a)" one
}

@test "hard links come back together, and are counted right when parted" {
	mkdir d
	echo old >d/a
	ln d/a d/b
	ln d/a outside
	revfs tag linked
	echo new >outside
	revfs restore linked d
	same "$(link_groups)" "$(lines '2 d/a d/b' '1 outside')"
	same "$(cat d/b outside)" "$(lines old new)"
	[[ $(revfs restore linked d) == *already ]]
	revfs restore linked
	same "$(link_groups)" '3 d/a d/b outside'
	echo newer >d/b
	remount
	same "$(cat d/a outside)" "$(lines newer newer)"
}

@test "any revision of a random history can be restored" {
	RANDOM=${SEED:-1}
	local step from to paths=(a b c d d/a d/b d/e d/e/a) last target
	for step in $(seq "${STEPS:-150}"); do
		from=${paths[RANDOM % 8]} to=${paths[RANDOM % 8]}
		case $((RANDOM % 9)) in
		0 | 1) echo "$step" >>"$from" ;;
		2) mkdir -p "$from" ;;
		3 | 4) ln -fT "$from" "$to" ;;
		5) mv -T "$from" "$to" ;;
		6) rm -r "$from" ;;
		7) chmod "7$((RANDOM % 8))5" "$from" ;;
		8) revfs restore "-$((RANDOM % 9))" "$from" ;;
		esac >/dev/null 2>&1 || true
	done
	last=$(revision)
	((last > 30))
	for _ in {1..12}; do
		target=$((1 + RANDOM % last))
		same "$(revfs restore --dry-run "$target")" "$(revfs restore "$target")"
		same_trees . "@rev/$target"
		same "$(link_groups)" "$(link_groups "@rev/$target")"
		link_groups | awk '$1 != NF - 1 { exit 1 }'
	done
}

@test "what an open file holds is saved before it is restored over" {
	echo old >f
	local open other
	exec {open}>>f {other}>other
	echo unsaved >&"$open"
	echo half >&"$other"
	revfs restore 2 f
	exec {open}>&- {other}>&-
	same "$(cat f)" old
	same "$(cat @rev/3/f)" "$(lines old unsaved)"
	same "$(names @history/f), $(names @history/other)" '2 3 4, 5'
}

@test "a restore succeeds while others keep writing" {
	mkdir d
	seq -f d/%g 500 | xargs touch
	revfs tag before
	(while [[ ! -e $WORK/stop ]]; do echo x >busy; done) 3>&- &
	local writer=$!
	for _ in 1 2 3; do
		mv d moved
		revfs restore before d
		rm -r moved
	done
	touch "$WORK/stop"
	wait "$writer"
	same_trees d @tag/before/d
}

@test "a key whose lease has ended comes back only by name, and with no lease" {
	local lease
	lease=$(revfs kv lease grant 600 | cut -d' ' -f2)
	revfs kv put --lease "$lease" /service up
	rm service
	revfs restore 2
	grep -qx "lease $((16#$lease))" @meta/service
	revfs kv lease revoke "$lease"
	[[ $(revfs restore 2) == *'1 whose lease has ended' ]]
	missing service
	revfs restore 2 service
	grep -qx 'lease 0' @meta/service
}

@test "a key with no attributes loses those that it got since" {
	revfs kv put /raw old
	chmod 600 raw
	revfs restore 2 raw
	same "$(stat -c %a raw) $(cat raw)" '644 old'
	[[ $(revfs restore 2 raw) == *already ]]
}

@test "@ctl takes a path as it is typed or as it was printed" {
	local odd=$'tab\t\\here' line
	echo old | tee 'two words' "$odd" '#draft#' >/dev/null
	revfs tag before
	echo new | tee 'two words' "$odd" '#draft#' other >/dev/null
	line=$(revfs diff --name-status before -- "$odd" | cut -f2)
	printf '\xef\xbb\xbf# undo\r\n\r\n  RESTORE  before  "two words"\r\nrestore before #draft#\n%s' \
		"restore before $line" >@ctl
	same "$(cat 'two words' "$odd" '#draft#' other)" "$(lines old old old new)"
}

@test "a restore that cannot be done says why, and changes nothing" {
	echo one >f
	echo two >g
	fails_with 'g did not exist at revision 2' revfs restore 2 g
	fails_with 'No such file' ctl 'restore 2 g'
	fails_with 'out of range' ctl 'restore 9'
	fails_with 'PATH is empty' revfs restore 1 ''
	fails_with 'Invalid argument' ctl 'restore 1 ""'
	fails_with 'Invalid argument' ctl 'restore 2 two words'
	fails_with 'no path in the tree' revfs restore 1 @rev
	fails_with 'part of a transaction' revfs atomic -- revfs restore 1
	run -1 revfs restore 1 ..
	run -2 revfs restore 2 f g
	run -2 revfs restore
	remount --read-only
	fails_with 'read-only' revfs restore 1
	same "$(revision)" 3
}
