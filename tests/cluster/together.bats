#!/usr/bin/env bats
# Changes that are on their way to the cluster at the same time, and who made which.

load helpers

setup() {
	common_setup
	etcd_start
}

join_through_relay() {
	"$TOOLS/cluster/tools/relay" "${ETCD_URLS##*:}" >port 3>&- &
	SERVERS+=($!)
	eventually test -s port
	URLS=http://127.0.0.1:$(<port) join "$1"
}

@test "a change that is held up delays those of the same file, and no others" {
	join_through_relay a
	touch a/{slow,old,other}
	touch delay-request
	put a/slow MISLAY 3>&- &
	slow=$!
	until [[ ! -e delay-request ]]; do :; done
	perl -e 'open my $f, ">a/new" or die; print $f "x"; close $f or die; mkdir "a/d" or die;
		unlink "a/old" or die; chmod 0600, "a/other" or die; unlink "a/slow" or die'
	wait $slow
	same "$(tail -n 6 a/@log | cut -f5 | xargs)" 'new d/ old other slow slow'
	same "$(etcd_keys /)" '/d/ /new /other'
}

@test "an append that follows another client's change while a save is held up adds its own bytes" {
	join_through_relay a
	for theirs in '1234,longer,' '1,'; do
		printf 1234, >a/log
		touch delay-request
		put a/slow MISLAY 3>&- &
		until [[ ! -e delay-request ]]; do :; done
		etcd_put /log $theirs
		caught_up a
		dd of=a/log oflag=append conv=notrunc status=none <<<ours
		wait $!
		same "$(etcd_value /log)" ${theirs}ours
	done
}

@test "a directory keeps its entries while its rename waits for the answer" {
	etcd_put /d/known 1
	etcd_put /d/unknown 2
	join_through_relay a
	cd a/d
	test -f known
	touch "$WORK/lose-answer"
	env -C "$WORK/a" mv d MISLAY 3>&- &
	until [[ ! -e $WORK/lose-answer ]]; do :; done
	until [[ $(etcd_value /MISLAY/known) == 1 ]]; do :; done
	same "$(cat known unknown) $(echo *)" '12 known unknown'
	wait $!
	same "$(cat known unknown) $(echo *)" '12 known unknown'
}

@test "a file can be opened while the removal of its other name waits for the answer" {
	join_through_relay a
	for first in MISLAY other; do
		echo $first >a/$first
		if [[ $first == other ]]; then ln a/other a/MISLAY; else ln a/MISLAY a/other; fi
		touch lose-answer
		rm a/MISLAY 3>&- &
		until [[ -z $(etcd_keys /MISLAY) ]]; do :; done
		holds a/other $first
		wait $!
		rm a/other
	done
}

@test "sixteen writers whose connections keep breaking make each change once" {
	wire net "$ETCD_URLS" 0 0
	URLS=$WIRE join a
	join b
	mkdir a/d
	echo 4000 >net/cut
	# The watch is cut as well, and gets further only when its connection may bring a backlog.
	while sleep 0.3 && mv net/cut net/off && sleep 0.3 && mv net/off net/cut; do :; done 3>&- &
	SERVERS+=($!)
	WRITERS=16 "$TOOLS/cluster/tools/load" save a/d 1500
	[[ $(etcd_field .revfs/fence Version) -gt 0 ]]
	same "$(etcdctl get --prefix /d/ -w fields | grep '"Version"' | uniq -c | xargs)" '1501 Version : 1'
	caught_up b
	for name in a b; do "$TOOLS/cluster/tools/load" read $name/d 1500; done
}

@test "another client's changes show on a mount that is never idle" {
	join a
	mkdir a/d
	etcd_put /f 0
	eventually holds a/f 0
	WRITERS=8 setsid "$TOOLS/cluster/tools/load" save a/d 10000000 3>&- &
	SERVERS+=(-$!)
	for i in 1 2 3; do
		etcd_put /f $i
		eventually holds a/f $i
	done
	kill -0 $!
}

# actions NAME: the newest first.
actions() {
	revfs history "$1" --json | jq -c '.[] | [.first, .last, .uid, .host, .program, .message]'
}

@test "history on other mounts names the user, host and program of each action" {
	etcd_put /app/raw x
	join a --prefix /app/ --allow-other
	join whole
	join part --prefix /app/
	chmod 777 a
	text=$'two files, 100%41 \e[1m\xc3\xa9'
	revfs -C a run -m "$text" -- sh -c 'echo 1 >f; echo 2 >g'
	etcd_put /app/raw y
	as_user setsid -w rm a/g
	revfs -C a undo
	join late
	caught_up whole part
	same "$(etcd_value /app/f)" 1

	host=$(uname -n)
	want=$(actions a | jq -c --arg host "$host" 'if .[2] != null then .[3] = $host else . end')
	same "$(actions a | jq -r '.[3]' | sort -u)" null
	same "$(jq -r '"\(.[2]) \(.[4]) \(.[1] - .[0])"' <<<"$want" | head -n 4 | xargs)" \
		'0 revfs 0 65534 rm 0 null null 0 0 sh 1'
	for name in whole/app part late/app; do same "$(actions $name)" "$want"; done
	[[ $(revfs history part) == *"root@$host"*undid*"nobody@$host"*rm*'D g'* ]]
	[[ $(revfs blame part/f) == *"root@$host"*sh* ]]
	revfs -C part send | revfs receive copy.store
	revfs mount copy.store copy --read-only --prefix /app/ 3>&-
	same "$(actions copy)" "$want"
	leave part
	revfs check part.store
}

@test "a receipt that makes no sense names nobody, and harms nothing" {
	join a
	for receipt in '' 'x host=h kind=99' 'x host=h uid=-' "x uid=7 host=%1b[2J%00% program=$(printf %09000d 0)"; do
		etcdctl txn <<<$'\n'"put /f x"$'\n'"put .revfs/receipt \"$receipt\""$'\n\n\n'
	done
	caught_up a
	same "$(revfs history a --all --json | jq -c 'map(.uid)')" '[7,null,null,null]'
	[[ $(revfs history a --all) != *$'\e'* ]]
}
