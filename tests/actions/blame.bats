#!/usr/bin/env bats
# revfs blame.
# shellcheck disable=SC2016 # the scripts are for other shells

load ../helpers
load ../history/history
load views

# blamed FILE [FIELD]: each line's text and its program, or another field, all on one line.
blamed() {
	revfs blame --json "$1" | jq -r "map(\"\(.text):\(.${2:-program})\") | join(\" \")"
}

@test "each line has its revision, time, user and program" {
	printf 'one\n\ttwo\n' | act bash -c 'echo 0 >/proc/self/loginuid && exec tee f' >/dev/null
	act_sh 'echo 65534 >/proc/self/loginuid; printf three >>f'
	same "$(revfs blame f | sed -E 's/[a-z]+day [0-9:]+ +|today [0-9:]+ +/DAY  /')" "$(lines \
		'2  DAY  root            tee   1) one' \
		'2  DAY  root            tee   2) \ttwo' \
		'3  DAY  nobody as root  bash  3) three')"
	same "$(revfs blame f --json | jq -c '.[2] | del(.time)')" \
		'{"line":3,"revision":3,"uid":0,"login_uid":65534,"program":"bash","compacted":false,"text":"three"}'
	same "$(revfs blame f --json | jq '.[2].time')" "$(revfs log --json | jq '.[0].time')"
	act touch empty
	same "$(revfs blame empty)$(revfs blame empty --json)" '[]'
}

@test "a save that replaces or empties the file claims only the lines that it changed" {
	put f a b c d
	act sed -i s/b/B/ f
	act vim.tiny -u NONE -i NONE -Nes -c 'set backupcopy=no writebackup' -c '%s/c/C/' -c wq f
	act_sh 'text=$(cat f); : >f; echo first >>f; echo "$text" >>f'
	act chmod 600 f
	same "$(blamed f)" 'first:bash a:tee B:sed C:vim.tiny d:tee'
}

@test "the saves of one action keep their own revisions" {
	act_sh 'echo a >f; echo b >>f; echo x >other; echo c >>f'
	same "$(blamed f revision)" 'a:2 b:3 c:5'
}

@test "actions that take turns on a file keep their own lines" {
	put f start
	mkfifo "$WORK/ping" "$WORK/pong"
	revfs run -- dash -c 'for i in 1 2; do
		echo a$i >>f; echo >"$WORK/ping"; read -r _ <"$WORK/pong"; done; echo a3 >>f' 3>&- &
	revfs run -- bash -c 'for i in 1 2; do
		read -r _ <"$WORK/ping"; echo b$i >>f; echo >"$WORK/pong"; done'
	wait $!
	same "$(blamed f)" 'start:tee a1:dash b1:bash a2:dash b2:bash a3:dash'
}

@test "renames of the file and of its directory are followed" {
	act mkdir d
	put d/f a b
	put g a b c
	act_sh 'mv d/f tmp; echo c >>tmp; mv tmp g'
	act mv g d/h
	act mv d e
	act sed -i s/b/B/ e/h
	same "$(blamed e/h)" 'a:tee B:sed c:bash'
	same "$(blamed e/h revision | cut -d ' ' -f 1)" a:3
	act rm e/h
	act cp @rev/3/d/f e/h
	same "$(blamed e/h)" 'a:cp b:cp'
}

@test "after random edits, each line names the revision that wrote it" {
	local step name=f0 text=() at
	RANDOM=7
	for step in {1..60}; do
		at=$((RANDOM % (${#text[@]} + 1)))
		text=("${text[@]:0:at}" "$(($(revision) + 1))-"{a,b} "${text[@]:at + RANDOM % 3}")
		if ((RANDOM % 2)); then
			put "$name" "${text[@]}"
		else
			printf '%s\n' "${text[@]}" >"$name"
		fi
		if ((step % 9 == 0)); then
			act mv "$name" "f$step"
			name=f$step
		fi
	done
	same "$(revfs blame --json "$name" | jq -r '.[].revision')" "$(cut -d - -f 1 "$name")"
}

@test "versions older than every line are not fetched" {
	for i in {1..20}; do
		put f "old $i"
	done
	put f new
	strace -o "$WORK/calls" -e trace=ioctl revfs blame f
	# Two lists and two versions are asked for.
	same "$(grep -c '0xe7, 0x61' "$WORK/calls")" 4
}

@test "a file in a snapshot is blamed as it was then, and a symlink is followed" {
	put f a
	act_sh 'echo b >>f'
	revfs tag before
	act mv f g
	act sed -i s/a/A/ g
	act ln -s g link
	same "$(blamed link)" 'A:sed b:bash'
	act rm g
	same "$(blamed @rev/2/f)" 'a:tee'
	same "$(blamed @rev/4/g)" 'a:tee b:bash'
	same "$(blamed @tag/before/f)" 'a:tee b:bash'
	same "$(blamed @history/f/3)" 'a:tee b:bash'
	same "$(cd @rev/3 && blamed f)" 'a:tee b:bash'
}

@test "lines that are not saved yet are marked" {
	put f a
	exec 7>>f 8>new
	echo b >&7
	echo c >&8
	same "$(blamed f revision) $(blamed new revision)" 'a:2 b:null c:null'
	[[ $(revfs blame f | tail -n 1) == 'unsaved  - '*' 2) b' ]]
	exec 7>&- 8>&-
}

@test "lines from before a compaction are marked" {
	put f a
	revfs tag early
	put f a b
	put other x
	put f a b c
	ctl 'compact 4'
	same "$(blamed f revision) $(blamed f compacted)" 'a:3 b:3 c:5 a:true b:true c:false'
	same "$(revfs blame f | cut -d ' ' -f 1 | paste -sd ' ')" '^3 ^3 5'
	same "$(blamed @tag/early/f revision)" a:2
}

@test "what has no lines is refused" {
	act_sh 'mkdir d; printf "a\n\0" >bin; mkfifo pipe; echo x >gone'
	act rm gone
	fails_with 'd is a directory' revfs blame d
	fails_with 'bin is a binary file' revfs blame bin
	fails_with 'pipe is not a regular file' revfs blame pipe
	fails_with 'gone is gone' revfs blame gone
	fails_with 'typo does not exist' revfs blame typo
	fails_with 'does not exist' revfs blame @rev/1/bin
	fails_with 'special entry' revfs blame @ctl
	fails_with 'has no history' revfs blame @meta/bin
	fails_with 'not inside a revfs mount' revfs blame /etc/passwd
	fails_with 'empty' revfs blame ''
	run -2 revfs blame
	run -2 revfs blame bin d
	put bin a
	same "$(blamed bin)" a:tee
}

@test "a hostile line stays text, and JSON has its bytes" {
	put f $'\e[2J\r\xff'
	[[ $(revfs blame f) == *'1) \033[2J\r\377' ]]
	same "$(revfs blame f --json | jq -r '.[0].text_base64' | base64 -d)" $'\e[2J\r\xff'
	same "$(NO_COLOR=1 PAGER='sed s/^/:/' on_terminal 'revfs blame f')" ":$(revfs blame f)"
}
