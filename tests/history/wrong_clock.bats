#!/usr/bin/env bats
# A clock that is or was wrong: a time names the right revision or is refused, and --keep holds.

load ../helpers
load history

YEARS=315360000

# Begins again with a store that is made at a true time of two days ago, under a clock that is off
# by SECONDS.
start_skewed() {
	shift_clock -172800
	skew_clock "$1"
	export STORE=$WORK/skewed-store
	remount_shifted
}

# save HOURS_AGO TEXT
save() {
	shift_clock $(($1 * -3600))
	echo "$2" >f
	revision >/dev/null
}

compacted_at() {
	same "$(status_of compact_revision)" "$1"
}

@test "times name the right revisions after saves under a clock that was years off" {
	local skew
	for skew in "$YEARS" "-$YEARS" $((172900 - EPOCHSECONDS)); do
		start_skewed 0
		save 10 ancient
		skew_clock "$skew"
		remount_shifted
		save 8 one
		save 6 two
		skew_clock 0
		save 4 good
		save 2 mistake
		remount
		same "$(cat @at/{9,7,5,3,1}h-ago/f)" "$(lines ancient one two good mistake)"
		same "$(revfs log --since 5h-ago | cut -f1)" "$(lines 6 5)"
		same "$(revfs log -n 1 | cut -f2 | cut -c1-4)" "$(date -d '2 hours ago' +%Y)"
		same "$(revfs diff 7h-ago 5h-ago | tail -n 2)" "$(lines -one +two)"
		revfs restore 3h-ago f
		same "$(cat f)" good
		revfs compact 7h-ago
		compacted_at 3
		unmount_store
		revfs check "$STORE"
		rm -r "$STORE"
		mount_store
	done
}

@test "a store that was made under a wrong clock knows when that really was" {
	start_skewed "-$YEARS"
	save 10 one
	save 8 two
	skew_clock 0
	save 6 three
	remount
	same "$(cat @at/{9,7,5}h-ago/f)" "$(lines one two three)"
	same "$(readlink @at/11h-ago)" ../@rev/1
	missing @at/3d-ago
}

@test "a time that the clock showed twice is refused by every command, with the way out" {
	start_skewed 10800
	save 10 one
	save 8 two
	skew_clock 0
	save 6 three
	save 4 four
	remount
	local message='may mean revision 2 or 3, since the clock was changed; name a revision by'
	fails_with "$message" revfs restore 390m-ago f
	fails_with "$message" revfs diff 390m-ago
	fails_with "$message" revfs log --since 390m-ago
	fails_with "$message" revfs compact 390m-ago
	fails_with "$message" revfs tag earlier 390m-ago
	missing @at/390m-ago
	same "$(cat f @at/3h-ago/f)" "$(lines four four)"
	compacted_at 0
}

@test "compact by age is refused while the clock is years ahead" {
	start_skewed 0
	save 2 one
	save 1 two
	skew_clock "$YEARS"
	fails_with 'the clock has been wrong' ctl_and_error 'compact 30d-ago'
	compacted_at 0
}

# ctl_and_error LINE: prints the message of a line that fails.
ctl_and_error() {
	ctl "$1" && return
	status_of last_error
	return 1
}

@test "--keep goes on working after a save under a clock that was years ahead" {
	start_skewed 0
	save 10 one
	skew_clock "$YEARS"
	save 8 two
	skew_clock 0
	save 6 three
	save 2 four
	remount --keep 7h
	eventually compacted_at 3
	remount --keep 1s
	echo five >f
	eventually compacted_at 6
}

@test "--keep drops nothing younger than its period, whichever way the clock is wrong" {
	local skew
	for skew in "$YEARS" "-$YEARS" 86400; do
		start_skewed 0
		save 10 one
		save 8 two
		skew_clock "$skew"
		save 4 three
		save 2 four
		shift_clock 0
		remount_shifted --keep 5h
		eventually compacted_at 3
		remount --keep 3h
		eventually compacted_at 4
		unmount_store
		rm -r "$STORE"
		mount_store
	done
}

@test "--keep goes by the true uptime under a library that shifts the uptime by years too" {
	echo one >f
	echo two >f
	shift_clock "$YEARS"
	CLOCK_FAKED=1 remount_shifted --keep 7d
	echo three >f
	sleep 1
	compacted_at 0
	CLOCK_FAKED=1 remount_shifted --keep 1s
	eventually compacted_at 4
}
