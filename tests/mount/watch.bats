#!/usr/bin/env bats
# @log, @watch and revfs watch.

load ../helpers

setup() {
	common_setup
	mount_store
	cd "$MNT" || return
}

# The revision, the action and the path of each event line.
brief() {
	cut -f 1,4,5 | tr '\t\n' ' ,'
}

watchers_are() {
	same "$(status_of watchers)" "$1"
}

threads() {
	find "/proc/$(daemon_pid)/task" -mindepth 1 -maxdepth 1 | wc -l
}

@test "@log has a line for each change, oldest first" {
	mkdir d
	echo x >d/f
	mv d/f $'tab\tline\nback\\slash\033'
	same "$(cut -f 1,3- @log | sort -s -k 1,1n -k 3,3)" "2	$UID	put	d/
3	$UID	put	d/f
4	$UID	delete	d/f
4	$UID	put	tab\\tline\\nback\\\\slash\\033"
	same "$(cut -f 2 @log | grep -cE '^[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9:]{8}\.[0-9]{3}Z$')" 4
}

@test "a write narrows what that descriptor alone reads" {
	mkdir 'a b' 'a bc'
	echo 1 >'a b/f'
	echo 2 >'a b/f'
	exec 7<>@log
	echo '"a b"' >&7
	same "$(brief <&7)" "2 put a b/,4 put a b/f,5 put a b/f,"
	printf '/a\\ b/f 5\r\n' >&7
	same "$(brief < <(busybox cat <&7))" "5 put a b/f,"
	printf '. -2' >&7
	same "$(brief <&7)" "3 put a bc/,4 put a b/f,5 put a b/f,"
	same "$(wc -l <@log)" 4
	exec 7>&-
}

@test "a bad or compacted start fails the write and says why" {
	mkdir a b c
	echo compact 3 >@ctl
	fails_with "out of range" bash -c 'echo . 2 >@watch'
	same "$(status_of last_error)" "the events of revision 2 were compacted; the oldest kept is 3"
	fails_with "Invalid argument" bash -c 'echo my file >@log'
	run -1 revfs watch --from 2
	same "$output" "revfs: the events of revision 2 were compacted; the oldest kept is 3"
	same "$(revfs watch --from 3 --count 2 | brief)" "3 put b/,4 put c/,"
	same "$(brief <@log)" "2 put a/,3 put b/,4 put c/,"
}

@test "@watch starts at the moment of opening" {
	mkdir before
	exec 7<@watch
	mkdir after later
	local line
	read -r line <&7
	same "$(brief <<<"$line")" "3 put after/,"
	same "$(timeout 20 head -n 1 <&7 | brief)" "4 put later/,"
	exec 7<&-
}

@test "a watch from a future revision shows nothing before it" {
	exec 7<>@watch
	echo . 4 >&7
	mkdir a b c
	same "$(timeout 20 head -n 1 <&7 | brief)" "4 put c/,"
	exec 7>&-
}

@test "there is no gap or repeat where history meets the present" {
	local i pids=()
	for i in {2..1500}; do
		echo "$i" >f
		if ((i % 300 == 0)); then
			timeout 60 revfs watch --from 2 --count 1499 >"$WORK/command.$i" 3>&- &
			pids+=($!)
			timeout 60 bash -c 'exec <>@watch; echo f 2 >&0; head -n 1499' >"$WORK/file.$i" 3>&- &
			pids+=($!)
		fi
	done
	for i in "${pids[@]}"; do wait "$i"; done
	cut -f 1 @log | cmp - <(seq 2 1500)
	for i in "$WORK"/{command,file}.*; do cmp "$i" @log; done
}

@test "poll, epoll, non-blocking reads and signals work" {
	timeout 60 "$TOOLS/mount/tools/watch_calls"
}

@test "cat and busybox cat follow @watch, and a signal ends them" {
	timeout 60 cat @watch >"$WORK/cat" 3>&- &
	local first=$!
	timeout 60 busybox cat @watch >"$WORK/busybox" 3>&- &
	local second=$!
	eventually watchers_are 2
	mkdir a b
	eventually cmp "$WORK/cat" @log
	eventually cmp "$WORK/busybox" @log
	kill "$first" "$second"
	eventually watchers_are 0
}

@test "the end of the mount ends a blocked read" {
	cd "$WORK"
	timeout 60 cat mnt/@watch 3>&- &
	local file=$!
	timeout 60 revfs watch mnt 2>said 3>&- &
	local command=$! status=0
	eventually watchers_are 2
	revfs unmount mnt
	wait "$file"
	wait "$command" || status=$?
	same "$status" 1
	grep -q "has ended" said
}

@test "a reader that compaction overtakes gets what it was due, then an error" {
	exec 7<@watch
	mkdir a
	same "$(head -n 1 <&7 | brief)" "2 put a/,"
	mkdir b c d
	echo compact 5 >@ctl
	run -1 timeout 20 cat <&7
	same "$output" "cat: -: Numerical result out of range"
	exec 7<&-
}

@test "a watcher that keeps up is not disturbed by compaction" {
	exec 7<@watch
	local i line
	for i in {2..6}; do
		echo "$i" >f
		echo compact latest >@ctl
		read -r line <&7
		same "$(brief <<<"$line")" "$i put f,"
	done
	exec 7<&-
}

@test "1,000 blocked watchers take no threads and leave the mount responsive" {
	timeout 100 "$TOOLS/mount/tools/blocked_readers" @watch 1000 >>"$WORK/lines" 3>&- &
	local readers=$!
	eventually watchers_are 1000
	# Threads that helped to open them end when they have been idle for a while.
	few_threads() { (($(threads) < 40)); }
	eventually few_threads
	(($(sed -n 's/^revfs_fuse_requests_total{kind="lookup"} //p' @metrics) < 5000))
	echo x >f
	wait "$readers"
	same "$(sort "$WORK/lines" | uniq -c | sed 's/^ *//')" "1000 $(cat @log)"
	eventually watchers_are 0
}

@test "revfs watch takes its path from the working directory" {
	mkdir d e
	echo 1 >d/f
	echo 1 >e/f
	same "$(cd d && revfs watch f --from 1 --count 1 | brief)" "4 put d/f,"
	same "$(cd d && revfs watch ../e --from 1 --count 2 | brief)" "3 put e/,5 put e/f,"
	same "$(cd @rev/3/e && revfs watch f --from 1 --count 1 | brief)" "5 put e/f,"
	fails_with 'no file can have the path "@rev"' revfs watch @rev --from 1 --count 1
	mkdir "$WORK/bound"
	mount --bind e "$WORK/bound"
	run revfs watch "$WORK/bound/f" --from 1 --count 1
	umount "$WORK/bound"
	same "$(brief <<<"$output")" "5 put e/f,"
}

@test "revfs watch --json keeps any name exact" {
	mkdir $'a"\n\xff'
	[[ $(revfs watch --from 2 --count 1 --json | tr -d ' ') == \
		'{"revision":2,"time":"'*'"path":"a\"\n\uFFFD/","path_base64":"YSIK/y8="}' ]]
}

@test "revfs watch runs its command once a revision" {
	mkdir d
	touch d/{a,b}
	mv d e
	rm e/a
	# shellcheck disable=SC2016
	run -3 revfs watch e --from 1 --count 2 -- sh -c 'echo "$REVFS_REV"; exit 3'
	same "$output" $'5\n6'
	run -127 revfs watch --from 1 -- no-such-program
	run -2 revfs watch a b
	run -2 revfs watch --count 0
	run -2 revfs watch --
}
