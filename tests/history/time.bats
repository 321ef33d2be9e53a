#!/usr/bin/env bats
# @at, times in commands, and the limits on how much history is kept.

load ../helpers
load history

# Begins again with a store that was made years ago.
start_in_the_past() {
	shift_clock -100000000
	export STORE=$WORK/old-store
	remount_shifted
}

# save_at SECONDS TEXT: writes f, with the daemon's clock that far from the true one.
save_at() {
	shift_clock "$1"
	echo "$2" >f
	revision >/dev/null
}

compacted_at() {
	same "$(status_of compact_revision)" "$1"
}

@test "every spelling of a time finds the revision that was current then" {
	TZ=Asia/Kolkata start_in_the_past
	save_at -259200 old
	save_at -60 new
	shift_clock 0
	local format then=$((EPOCHSECONDS - 3600))
	for format in %FT%T%:z '%F %T.%N%z' %F '%F %R' %FT%T @%s; do
		same "$(readlink "@at/$(TZ=Asia/Kolkata date -d "@$then" "+$format")")" ../@rev/2
	done
	same "$(cat "@at/$(date -d "@$then" +%FT%TZ)/f")" old
	same "$(cat @at/5m-ago/f '@at/5 minutes ago/f' @at/1h30m-ago/f @at/yesterday/f | uniq)" old
	same "$(cat @at/30s-ago/f @at/now/f @at/2999-01-01/f | uniq)" new
	ctl 'restore 5 minutes ago f'
	same "$(cat f)" old
}

@test "the time in an event line names that line's revision" {
	local i revision time
	for i in 1 2 3 4 5; do
		echo "$i" >f
		sleep 0.01
	done
	same "$(wc -l <@log)" 5
	while read -r revision time _; do
		same "$(readlink "@at/$time")" "../@rev/$revision"
	done <@log
}

@test "an unknown name under @at or @rev does not exist" {
	echo one >f
	sleep 0.01
	echo two >f
	local first
	first=$(head -n 1 @log | cut -f2)
	cat "@at/$first/f"
	ctl 'compact 3'
	missing @at/soon @at/03.04.2026 @at/2026-02-30 @at/1999-01-01 @at/3 "@at/$first" @rev/soon
	same "$(names @at)" ''
}

@test "a command names what is wrong with a revision" {
	echo one >f
	echo two >f
	ctl 'compact 3'
	fails_with 'ambiguous' revfs diff 03/04/2026
	fails_with 'no such date' revfs restore 2026-02-30
	fails_with 'came twice' env TZ=Europe/Berlin revfs log --since '2025-10-26 02:30'
	fails_with "no tag 'lastest'" revfs tag t lastest
	fails_with 'revision 2 was compacted; the oldest kept is 3' revfs restore 2
	fails_with 'revision 9 is in the future; the latest is 3' revfs diff 9
	fails_with 'before the first revision' revfs diff -7
	fails_with 'the oldest kept revision is 3' revfs restore 1999-01-01
	fails_with 'in the future' revfs compact 2999-01-01
	fails_with 'Invalid argument' ctl 'restore 03/04/2026'
	[[ $(status_of last_error) == *ambiguous* ]]
	same "$(revision)" 3
}

@test "a command reads a time in its caller's zone" {
	TZ=America/New_York start_in_the_past
	save_at -7200 old
	save_at -1800 new
	shift_clock 0
	local zone time
	for zone in Asia/Tokyo America/Los_Angeles; do
		time=$(TZ=$zone date -d '1 hour ago' '+%F %R')
		same "$(TZ=$zone revfs log --since "$time" | cut -f1)" 3
		same "$(TZ=$zone revfs diff --name-status "$time")" "$(lines 'M\tf')"
		TZ=$zone revfs tag "${zone#*/}" "$time"
		same "$(cat "@tag/${zone#*/}/f")" old
	done
	TZ=$zone revfs restore "$time" f
	same "$(cat f)" old
}

@test "by default nothing is ever dropped" {
	start_in_the_past
	save_at -99999999 old
	save_at -99999990 newer
	save_at 0 new
	remount
	same "$(cat @rev/2/f @rev/3/f)" "$(lines old newer)"
	compacted_at 0
}

@test "--keep-revisions keeps that many, also across a restart" {
	local i
	for i in {2..10}; do echo "$i" >f; done
	revfs tag early 3
	remount --keep-revisions 4
	eventually compacted_at 6
	echo 11 >f
	eventually compacted_at 7
	remount --keep-revisions 4
	same "$(cat @rev/-4/f @tag/early/f)" "$(lines 7 3)"
	missing @rev/6
}

@test "--keep goes by the age of revisions, not of the daemon" {
	start_in_the_past
	save_at -10800 a
	save_at -7200 b
	save_at -1800 c
	save_at -60 d
	remount --keep 1h
	eventually compacted_at 3
	same "$(cat @at/59m-ago/f)" b
	remount --keep 1s
	eventually compacted_at 5
	echo e >f
	eventually compacted_at 6
	same "$(cat f)" e
}

@test "with both limits, whichever keeps more holds" {
	start_in_the_past
	local age
	for age in 500 400 300 200 40 30 20; do save_at "-${age}0" "$age"; done
	remount --keep 10m --keep-revisions 5
	eventually compacted_at 3
	remount --keep 10m --keep-revisions 1
	eventually compacted_at 5
}

@test "--keep counts the time for which a virtual machine was paused" {
	skew_clock -7200
	export STORE=$WORK/paused-store
	remount_shifted --keep 1h
	echo a >f
	echo b >f
	revision >/dev/null
	skew_clock 0
	echo c >f
	remount --keep 1h
	eventually compacted_at 3
}
