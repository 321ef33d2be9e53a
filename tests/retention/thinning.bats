#!/usr/bin/env bats
# --keep-hourly and its like. year.bats runs a whole year.
# shellcheck disable=SC2154 # run sets stderr

load ../helpers
load retention

# save_on TIME: writes that time to f, with the daemon's clock showing it.
save_on() {
	shift_clock $(($(date -d "$1" +%s) - EPOCHSECONDS))
	echo "$1" >f
	revision >/dev/null
}

start_on() {
	shift_clock $(($(date -d "$1" +%s) - EPOCHSECONDS))
	export STORE=$WORK/old-store
	remount_shifted "${@:2}"
}

# What f holds in each revision that can be read.
kept() {
	for revision in $(names @rev); do
		[[ $revision == latest || ! -e @rev/$revision/f ]] || cat "@rev/$revision/f"
	done
}

kept_are() {
	same "$(kept)" "$1"
}

revisions_are() {
	same "$(names @rev)" "$1"
}

compacted_at() {
	same "$(status_of compact_revision)" "$1"
}

@test "the points are the snapshots that restic keeps" {
	local times=('2024-01-30 10:10' '2024-01-31 23:30' '2024-02-01 00:30' '2024-03-24 12:10'
		'2024-03-25 00:10' '2024-03-30 23:40' '2024-03-31 01:30' '2024-03-31 23:30' '2024-04-01 00:20'
		'2024-04-01 00:50' '2024-04-03 08:10' '2024-04-03 09:10' '2024-04-03 09:40')
	local rules=(--keep-hourly 2 --keep-daily 3 --keep-weekly 3 --keep-monthly 4) time
	export TZ=Europe/Berlin RESTIC_PASSWORD=x RESTIC_REPOSITORY=$WORK/repo RESTIC_CACHE_DIR=$WORK/cache
	start_on '2024-01-01' --keep-revisions 1 "${rules[@]}"
	restic init -q
	for time in "${times[@]}"; do
		save_on "$time"
		restic backup -q --time "$time:00" "$WORK/shift"
	done
	restic forget --dry-run --json --keep-last 2 "${rules[@]}" | jq -r '.[0].keep[].time' | cut -c1-16 | tr T ' ' |
		sort >"$WORK/wanted"
	same "$(wc -l <"$WORK/wanted")" 8
	eventually kept_are "$(<"$WORK/wanted")"
	is_sound
	kept_are "$(<"$WORK/wanted")"
}

@test "a time names the newest kept revision at or before it, and commands say if that is not exact" {
	start_on '2024-05-01' --keep 1h --keep-daily 9
	for time in '2024-05-01 09:00' '2024-05-01 17:00' '2024-05-02 09:00' '2024-05-02 17:00' '2024-05-03 09:00'; do
		save_on "$time"
	done
	save_on '2024-05-09 09:00'
	revfs compact latest
	same "$(names @rev)" "3 5 6 7 latest"
	same "$(readlink @at/2024-05-01T20:00 @at/2024-05-02T12:00 @at/2024-05-02T18:00 | xargs)" \
		"../@rev/3 ../@rev/3 ../@rev/5"
	missing @at/2024-05-01T12:00
	run -0 --separate-stderr revfs diff 2024-05-01T20:00 latest
	same "$stderr" ""
	fails_with 'out of range' ctl 'restore 2024-05-02T12:00'
	ctl 'restore 2024-05-02T18:00'
	same "$(cat f)" '2024-05-02 17:00'
	run -0 --separate-stderr revfs restore 2024-05-02T12:00 f
	[[ $stderr == 'revfs: 2024-05-02T12:00:00.000Z is not kept exactly; the newest kept revision before it is 3, of 2024-05-01T17:00'* ]]
	same "$(cat f)" '2024-05-01 17:00'
	unmount_store
	run -0 mount_store --rev 2024-05-02T12:00
	[[ $output == *'is not kept exactly'* ]]
}

@test "a tag serves a time in compacted history too, and keeps its date" {
	start_on '2024-05-01'
	save_on '2024-05-01 09:00'
	touch gone
	shift_clock $(($(date -d '2024-05-01 10:00' +%s) - EPOCHSECONDS))
	rm gone
	revfs tag kept
	save_on '2024-05-02 09:00'
	save_on '2024-05-03 09:00'
	revfs compact latest
	same "$(cat @at/2024-05-01T12:00/f @at/2024-05-02T12:00/f | uniq)" '2024-05-01 09:00'
	missing @at/2024-05-01T09:30
	[[ $(revfs tag --json | jq -r '.[0].time') == 2024-05-01T10:00* ]]
	revfs tag -d kept
	missing @at/2024-05-01T12:00
}

@test "points stay until a compaction under other options, and can be tagged" {
	start_on '2024-05-01' --keep-revisions 1 --keep-daily 9
	for day in 1 2 3 4 5 6; do save_on "2024-05-0$day 09:00"; done
	eventually compacted_at 6
	remount
	revfs compact 2024-05-02T12:00
	same "$(names @rev)" "2 3 4 5 6 7 latest"
	revfs tag first 2
	remount --keep-revisions 1 --keep-daily 4
	eventually revisions_are "2 4 5 6 7 latest"
	remount
	revfs compact latest
	same "$(names @rev) $(status_of versions)" "2 7 latest 2"
	is_sound
}

@test "a day that ends in a stretch that a copy cannot read keeps the revision before that" {
	start_on '2024-05-01 09:00'
	save_on '2024-05-01 10:00'
	revfs send | revfs receive "$WORK/copy"
	revfs tag copied
	echo between >g
	save_on '2024-05-02 10:00'
	save_on '2024-05-02 11:00'
	save_on '2024-05-03 10:00'
	revfs compact 4
	revfs send --since copied | revfs receive "$WORK/copy"
	STORE=$WORK/copy
	remount_shifted
	revfs tag -d copied
	remount_shifted --keep-revisions 1 --keep-daily 3
	eventually compacted_at 5
	revisions_are '2 5 6 latest'
}
