#!/usr/bin/env bats
# Counters, @ctl and revfs kv take text as people type it and as editors save it.
# shellcheck disable=SC2059 # the formats are the input

load ../helpers

setup() {
	common_setup
	mount_store
	cd "$MNT" || return
}

# send FILE FORMAT [DD_OPERAND...]: appends in one write, and fails if the close does.
send() {
	printf -- "$2" >"$WORK/sent"
	dd if="$WORK/sent" of="$1" oflag=append conv=notrunc status=none "${@:3}"
}

txn() {
	printf -- "$1" | revfs kv txn
}

@test "a counter skips blank lines and comments, however the text is cut into writes" {
	local text size
	for text in '2\n\n3\n\n' '\n2\n3' '\xef\xbb\xbf2\r\n\r\n3\r\n\r\n' '\xef\xbb\xbf\n 2 \n\t\n3\n  ' \
		'2\r\r3\r' '# hits\n2 # Monday\n3\t#\n' '2 #Monday\n3\t#4 more'; do
		for size in 1 512; do
			echo 10 >@counter/n
			send @counter/n "$text" bs=$size
			same "$text $(cat @counter/n)" "$text 15"
		done
	done
	printf '7\n\n' >@counter/n
	echo >@counter/n
	echo >@counter/new
	same "$(cat @counter/n @counter/new)" $'7\n0'
}

@test "a counter names UTF-16, and stays as it was" {
	local text
	echo 1 >@counter/n
	for text in '\xff\xfe5\0\n\0' '\xfe\xff\0005\0\n' '5\0\n\0' '\0005\0\n' '\n\0005\0'; do
		fails_with "Invalid argument" send @counter/n "$text"
		[[ $(status_of last_error) == *UTF-16* ]]
	done
	same "$(cat @counter/n)" 1
}

@test "a comment may follow any command" {
	echo one >f
	echo two >f
	echo other >g
	send @ctl "sync # don't wait\nsync #now\nhash # all\nhash 2 #\nalarm list # \"\n"
	send @ctl "tag a # $(seq -s ' ' 30)\r\ntag b 2\t#old\ntag c 0 seconds ago # now"
	same "$(readlink @tag/a @tag/b @tag/c | sed 's|.*/||' | xargs)" "4 2 4"
	send @ctl 'restore b f # only f\n'
	same "$(cat f g)" $'one\nother'
	send @ctl 'restore 3 # everything\n'
	same "$(cat ./*)" two
	mkdir @txn/kept @txn/dropped
	echo new >@txn/kept/f
	send @ctl 'commit kept # done\nabort dropped #no\ncompact 5 # tidy\ndefrag # too\n'
	same "$(cat f) $(ls @txn) $(status_of compact_revision)" "new  5"
}

@test "a path, a tag or a transaction may hold a #, and may start with one" {
	local name names=('#' '#draft#' 'a#b' 'a # b')
	for name in "${names[@]}" other; do echo old >"$name"; done
	send @ctl 'tag #\ntag #42 #\ntag v#1 #42 # the same\n'
	same "$(readlink '@tag/#' '@tag/#42' '@tag/v#1' | sed 's|.*/||' | xargs)" "6 6 6"
	for name in "${names[@]}" other; do echo new >"$name"; done
	send @ctl 'restore # # \nrestore #42 #draft# # why\nrestore 6 a#b\nrestore 6 "a # b" # why\n'
	same "$(cat "${names[@]}" other | xargs)" "old old old old new"
	exec 7<>@ctl
	echo 'restore 0 seconds ago #draft#' >&7
	[[ $(cat <&7) == "#draft# is as it was"* ]]
	exec 7>&-
	fails_with "Invalid argument" send @ctl 'restore 6 #old notes\n'
	same "$(cat other)" new
	mkdir '@txn/#'
	echo committed >'@txn/#/other'
	send @ctl 'commit # # why\n'
	same "$(cat other)" committed
}

@test "a comment may follow the line that narrows @log" {
	echo x >a
	echo x >'#b'
	echo y >a
	exec 7<>@log
	echo "a 3 # what's new" >&7
	same "$(cut -f 1,5 <&7)" $'4\ta'
	exec 7>&-
}

@test "a line in UTF-16 does not narrow @log, and the cause is named" {
	fails_with "Invalid argument" send @log '\xff\xfea\0\r\0\n\0'
	[[ $(status_of last_error) == *UTF-16* ]]
}

@test "a transaction may end after its last request" {
	local ending count=0
	for ending in '\n' '' '\r\n' ' # done\n' '\n# done' '\n\n'; do
		count=$((count + 1))
		same "$(txn "\nput /a $count$ending")" $'SUCCESS\n\nOK'
		same "$(cat a)" $count
	done
	same "$(txn 'value("/a") = "0"\n\nput /a no\n')" FAILURE
	same "$(txn 'value("/a") = "0"\n\nput /a no\n\nput /a else')" $'FAILURE\n\nOK'
	same "$(cat a)" else
	fails_with "ends among the compares" txn ''
	fails_with "ends before any request" txn 'value("/a") = "0"\n\n'
}

@test "a transaction's keys and values may hold a #" {
	txn '\nput /a #\nput /b #fff # white\nput /c "x # y" # why\nput # 1 # why\nput /d # --prev-kv\n'
	same "$(cat a b c d) $(revfs kv get '#' --print-value-only)" '##fffx # y# 1'
}

@test "a comment needs no space after its # where it cannot be an argument" {
	txn '\nput /a 2 #c\nput /b #fff #it is "white\nput /x/1 1 --prev-kv #1 #2\nput /y 1\n'
	same "$(cat a b x/1)" '2#fff1'
	txn '\nput /a --ignore-value #the same\ndel /x/ --prefix #old ones\ndel /y /z #old\n'
	same "$(echo *) $(cat a)" 'a b 2'
	fails_with "unexpected argument 'notes'" txn '\ndel /a #old notes\n'
	exec 7<>@log
	echo "a 3 #what's new" >&7
	same "$(cut -f 1,5 <&7)" $'3\ta'
	exec 7>&-
	echo '5 #x' >@counter/n
	fails_with "Invalid argument" send @counter/n '16#ff\n'
	fails_with "Invalid argument" send @counter/n ' #N/A\n'
	same "$(cat @counter/n)" 5
}

@test "a transaction in UTF-16 is refused by name, with or without a byte-order mark" {
	local encoding
	printf '\nput /a 1\n' >"$WORK/script"
	for encoding in UTF-16 UTF-16LE UTF-16BE; do
		fails_with "looks like UTF-16" revfs kv txn < <(iconv -t $encoding "$WORK/script")
	done
	same "$(revision)" 1
}

# stops_at_the_cap COMMAND...: given 300 MiB, it leaves all but 256 MiB and one buffer unread.
stops_at_the_cap() {
	head -c 300M | {
		fails_with "takes up to 256 MiB" "$@"
		(($(wc -c) > 43 * 1024 * 1024))
	}
}

@test "input is refused as soon as it passes the cap, in one line or in many" {
	{ printf '\nput /a ' && tr '\0' x </dev/zero; } | stops_at_the_cap revfs kv txn
	yes "# $(seq -s ' ' 300)" | stops_at_the_cap revfs kv txn
	stops_at_the_cap revfs kv watch -i </dev/zero
	same "$(revision)" 1
}

@test "watch -i takes a byte-order mark, CRLF, blank lines and comments" {
	revfs kv put /a 1
	mkfifo "$WORK/input"
	revfs kv watch -i <"$WORK/input" >"$WORK/seen" 2>"$WORK/errors" 3>&- &
	exec 7>"$WORK/input"
	printf '\xef\xbb\xbf# all of it\r\n\r\n watch /a --rev 1 # from the start\r\n' >&7
	eventually grep -qx 1 "$WORK/seen"
	same "$(cat "$WORK/errors")" ""
	exec 7>&-
	wait $! || true
}
