#!/usr/bin/env bats
# What revfs history prints.
# shellcheck disable=SC2016 # the scripts are for other shells

load ../helpers
load ../history/history
load views

# changes [ARGUMENT...]: the last column of the history.
changes() {
	revfs history "$@" | sed -E 's/.*  //'
}

# undated: the history, with every time as 00:00. Midnight must not come between.
undated() {
	local zone=UTC
	[[ $(date -u +%H) != 23 && $(date -u +%H) != 00 ]] || zone=UTC+12
	TZ=$zone revfs history | sed -E 's/ [0-9]{2}:[0-9]{2} / 00:00 /'
}

# as_login UID COMMAND...: an action of someone who logged in as UID.
as_login() {
	act bash -c 'echo "$0" >/proc/self/loginuid && exec "$@"' "$@"
}

@test "an action is one line, and the columns line up" {
	echo one | as_login 0 tee f >/dev/null
	as_login 65534 mkdir a b c
	as_login 0 mv f g
	same "$(undated)" "$(lines \
		'6     today 00:00  root            mv     R f -> g' \
		'3..5  today 00:00  nobody as root  mkdir  A a/ b/ c/' \
		'2     today 00:00  root            tee    A f')"
	same "$(revfs history --json | jq -c 'map([.uid, .login_uid])')" '[[0,0],[0,65534],[0,0]]'
}

@test "a line names a few changes, a deletion among them, and nothing below a directory" {
	act_sh 'mkdir -p d/e; for f in d/e/x d/y 1 2 3 4 5 6; do echo old >$f; done'
	same "$(changes -1)" 'A 1 2 3 4, and 3 more'
	act_sh 'for f in 1 2 3 4 5; do echo new >$f; done; rm -r d'
	same "$(changes -1)" 'M 1 2 3, D d/, and 2 more'
	act_sh 'chmod 600 1; mv 2 two; mv 3 three; echo >7'
	same "$(changes -1)" 'A 7, R 3 -> three, R 2 -> two, m 1'
}

@test "a message comes before the changes, and stays on its line" {
	revfs run -m $'say "hi"\n\e[2J' -- mkdir d
	same "$(changes)" '"say \"hi\"\n\033[2J": A d/'
	same "$(revfs history --json | jq -r '.[0].message')" $'say "hi"\n\e[2J'
}

@test "an undo says what it undid, and an adoption how much it took in" {
	act mkdir a b
	revfs undo -m mistake
	same "$(changes -1)" '"mistake": undid 2..3: D a/ b/'
	mkdir "$WORK/plain"
	touch "$WORK"/plain/{1,2}
	revfs adopt "$WORK/plain" --store "$WORK/adopted" 3>&-
	same "$(changes "$WORK/plain")" 'adopted 2 entries'
	same "$(revfs history "$WORK/plain" --json | jq -c '[.[0].changes[] | select(.status == "A").path] - ["./"]')" \
		'["1","2"]'
}

@test "a time is today's, yesterday's or has its date, by the local calendar" {
	local hour
	hour=$((10#$(date -u +%H)))
	export TZ=UTC$((hour - 12))
	remount_shifted
	shift_clock $((-3 * 86400))
	put f 1
	shift_clock -86400
	put f 2
	shift_clock 0
	put f 3
	same "$(revfs history | cut -c4-19 | sed -E 's/ 1[23]:.. *//')" \
		"$(lines today yesterday "$(date -d '3 days ago' +%F)")"
}

@test "the columns of a long history line up beyond the lines that were read first" {
	act_sh 'for i in {1..100}; do echo $i >f; done'
	for i in {1..205}; do
		put f "line $i"
	done
	same "$(revfs history | awk '{ print index($0, " f") - 2 }' | uniq -c | awk '{ print $1 }')" 206
}

@test "options and paths choose the actions" {
	act mkdir d
	put d/f one
	put g one
	put d/f two
	act rm g
	same "$(changes -n 2)" "$(lines 'D g' 'M d/f')"
	same "$(changes -1 d)" 'M d/f'
	same "$(changes --since 3 --until 5)" "$(lines 'M d/f' 'A g')"
	same "$(changes d/f g)" "$(lines 'D g' 'M d/f' 'A g' 'A d/f')"
	same "$(changes d .)" "$(changes)"
	same "$(cd d && changes f)" "$(lines 'M d/f' 'A d/f')"
	same "$(cd / && changes "$MNT/g")" "$(lines 'D g' 'A g')"
	same "$(changes --deleted)" 'D g'
	same "$(changes -n 0)" ''
	put .g.swp x
	act_sh 'echo x >tmp; rm tmp'
	same "$(changes -1)" 'D g'
	same "$(changes -2 --all)" "$(lines 'no change' 'A .g.swp')"
}

@test "bad input is refused, and nothing is printed" {
	put f one
	run -1 --separate-stderr revfs history f typo --json
	same "$output" ''
	fails_with 'typo is in no kept revision' revfs history f typo
	fails_with 'the PATH is empty' revfs history f ''
	fails_with 'outside the mount' revfs history f "$WORK"
	fails_with 'no path in the tree' revfs history @ctl
	fails_with 'nosuchtag' revfs history --until nosuchtag
	run -2 revfs history -S ''
	run -2 revfs history -n many
	run -2 revfs history -5x
	run -2 revfs history -p --json
	run -2 revfs history --stat --json
}

@test "JSON has each action's facts and all its changes" {
	same "$(revfs history --json)" '[]'
	act mkdir -p d/e
	act mv d $'n\xffw'
	revfs history --json >"$WORK/json"
	same "$(jq -c '.[1] | keys_unsorted' "$WORK/json")" \
		'["first","last","time","uid","login_uid","program","message","changes"]'
	same "$(jq -c '.[1] | [.first, .last, .uid, .program, .message, .changes]' "$WORK/json")" \
		'[2,3,0,"mkdir",null,[{"status":"A","path":"d/"},{"status":"A","path":"d/e/"}]]'
	same "$(jq -ac '.[0].changes' "$WORK/json")" \
		'[{"status":"R","path":"n\ufffdw/","path_base64":"bv93Lw==","from":"d/"}]'
	same "$(jq '.[0].time' "$WORK/json")" "$(revfs log --json | jq '.[0].time')"
}

@test "-p shows the net diff, with renames, modes and owners" {
	put f one two
	act_sh 'echo junk >f; printf "one\nthree\n" >f; chmod 600 f; chown 65534 f'
	same "$(revfs history -p -1 | tail -n +2)" "$(lines 'diff --git a/f b/f' \
		'old mode 100644' 'new mode 100600' 'old owner root:root' 'new owner nobody:root' \
		'--- a/f' '+++ b/f' '@@ -1,2 +1,2 @@' ' one' '-two' '+three')"
	act mv f g
	same "$(revfs history -p -1 | tail -n +2)" \
		"$(lines 'diff --git a/f b/g' 'rename from f' 'rename to g')"
	act_sh 'mkdir d; printf "a\0" >bin'
	same "$(revfs history -p -1 | tail -n +2)" \
		"$(lines 'Binary files /dev/null and b/bin differ' 'New directory d/')"
	act_sh 'printf "b\0" >bin; mv bin bin2; touch -d 2001-01-01 g'
	same "$(revfs history -p -1 | tail -n +2)" "$(lines 'diff --git a/bin b/bin2' \
		'rename from bin' 'rename to bin2' 'Binary files a/bin and b/bin2 differ' \
		'The times or extended attributes of g changed')"
}

@test "patch and git apply take an action's diff" {
	act_sh 'seq 20 >moved; echo 1 >gone; printf "a\r\n" >"dos file"'
	cp -r . "$WORK/patch"
	cp -r . "$WORK/git"
	act_sh 'mv moved there; echo 21 >>there; rm gone; printf "b\r\n" >"dos file"; chown 1 there'
	revfs history -p -1 >"$WORK/diff"
	patch -p1 --binary -d "$WORK/patch" <"$WORK/diff"
	(cd "$WORK/git" && git apply ../diff)
	diff -r "$WORK/patch" .
	diff -r "$WORK/git" .
}

@test "--stat counts lines" {
	act_sh 'seq 3 >short; seq 100 >long; echo x >old'
	act_sh 'seq 2 5 >short; rm long; mv old 新; printf "\0" >bin'
	same "$(revfs history --stat -1 | tail -n +2)" "$(lines \
		' bin       |  Bin 0 -> 1 bytes' \
		' long      |  100 ----------------------' \
		' short     |    3 ++-' \
		' old => 新 |    0' \
		' 4 files changed, 2 insertions(+), 101 deletions(-)')"
}

@test "-S finds where the count of a text changed, and -n counts those" {
	put f needle hay
	put f hay needle
	act_sh 'echo needle >>f; echo hay >other'
	act mv f g
	put g hay
	put other straw
	same "$(changes -S needle)" "$(lines 'M g' 'M f' 'A f')"
	same "$(changes -S needle -2)" "$(lines 'M g' 'M f')"
	same "$(revfs history -S needle --json | jq -c 'map(.changes | length)')" '[1,1,1]'
	same "$(revfs history -S $'needle\nhay' --json | jq -c 'map(.first)')" '[3,2]'
	same "$(revfs history -S nowhere --json)" '[]'
	# It lies across two frames of the reply, in a binary file.
	act_sh '{ head -c 15997 /dev/zero; echo pincushion; } >big'
	same "$(changes -S pincushion)" 'A big'
}

@test "an action too large for memory is still printed whole" {
	local name
	name=$(printf 'x%.0s' {1..240})
	act mkdir -p "$name/$name/$name/$name"
	(cd "$name/$name/$name/$name" && act mkdir {1..2200})
	same "$(revfs history -1 -p --stat | grep -c '^New directory')" 2200
	same "$(revfs history -1 --stat | tail -n 1)" ' 2200 files changed'
	TMPDIR=$WORK/none fails_with "cannot make a temporary file in $WORK/none" revfs history -1 -p
}

@test "hostile names and contents stay text" {
	local program=$'t\e[2J\n 9'
	cp /usr/bin/tee "$WORK/$program"
	echo $'\e]0;title\a' | act "$WORK/$program" $'a\nb' 'c, D d' $'\xff\xe2\x80\xae' >/dev/null
	same "$(revfs history | sed 's/.*root  //')" \
		'"t\033[2J\n 9"  A a\nb "c, D d" \377\342\200\256'
	same "$(revfs history --json | jq -r '.[0].program')" "$program"
	NO_COLOR=1 PAGER='' on_terminal 'revfs history -p --stat' >"$WORK/shown"
	grep -qF '+\033]0;title\a' "$WORK/shown"
	same "$(tr -d '[:print:]\n' <"$WORK/shown")" ''
}

@test "the end of a compacted history is told to those who asked for more" {
	put f 1
	put f 2
	put f 3
	ctl 'compact 3'
	run -0 revfs history -p
	[[ $output == 4*-2*+3 ]]
	run -0 revfs history --since 1
	[[ $output == 4*'the history before revision 3 was compacted' ]]
}

@test "a terminal gets the same layout, in colour and through a pager" {
	put f one
	local plain
	plain=$(revfs history)
	[[ $(PAGER='' on_terminal 'revfs history') == $'\e[33m2\e[m'*$'\e[32mA f\e[m' ]]
	export NO_COLOR=1
	same "$(PAGER='sed s/^/:/' on_terminal 'revfs history')" ":$plain"
	same "$(REVFS_PAGER='echo $LESS; cat' PAGER=false on_terminal 'revfs history')" \
		"$(lines FRX "$plain")"
	same "$(PAGER='no-such-pager -R' on_terminal 'revfs history')" "$plain"
	same "$(PAGER='sed s/^/:/' revfs history)" "$plain"
	mkdir "$WORK/bin"
	printf '#!/bin/sh\ncat >/dev/null; sleep 0.1; echo "less $LESS"\n' >"$WORK/bin/less"
	chmod +x "$WORK/bin/less"
	same "$(LESS=S PATH=$WORK/bin:$PATH on_terminal 'revfs history; echo after')" \
		"$(lines 'less S' after)"
}

@test "leaving the pager early is no failure" {
	act_sh 'seq 100000 >f'
	same "$(PAGER='sed -n 1q' on_terminal 'revfs history -p; echo "status $?"')" 'status 0'
}

@test "a backup such as passwd- is counted, and leaves its place to other names" {
	act_sh 'for f in group group- hosts- passwd shadow shadow-; do echo old >$f; done'
	act_sh 'for f in group group- hosts- passwd passwd- shadow shadow-; do echo new >$f; done'
	same "$(changes -1)" 'M group hosts- passwd shadow, and 3 more'
	same "$(revfs history -1 --json | jq '.[0].changes | length')" 7
}

@test "a command that names a tag outside a mount says where it is" {
	local command
	for command in 'restore good' 'diff good' 'diff 1 good' 'tag new good' 'undo good --'; do
		# shellcheck disable=SC2086 # it has several words
		fails_with 'is not inside a revfs mount' revfs -C / $command
	done
}

@test "on a terminal outside the mount, an undo says what its redo needs" {
	echo one | act tee f >/dev/null
	same "$(cd / && on_terminal "'$REVFS' undo '$MNT/f'" | tail -n 1)" \
		"revfs: outside the mount, that command needs -C $MNT"
	same "$(on_terminal "'$REVFS' undo 3" | grep -c -e -C -e 'takes that back')" 1
}
