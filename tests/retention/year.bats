#!/usr/bin/env bats
# A simulated year of an edit an hour, beside a busy database that is excluded.

load ../helpers
load retention

HOUR=3600
START=$(date -u -d '2023-01-01 00:30' +%s)

# Runs the hours from $1 up to $2. Each edits a line of conf, and every third commits to the database.
live_through() {
	local hour
	for ((hour = $1; hour < $2; hour++)); do
		shift_clock $((START + hour * HOUR - EPOCHSECONDS))
		printf 'hour %d\n%s\n' "$hour" "$BODY" >conf
		# The close must have arrived before the clock moves on.
		[[ ! -e @counter/none ]]
		((hour % 3 != 0)) || ask "replace into t values ($((hour % 50)), randomblob(500)); select 1;"
		# The database stays open, so only this saves it.
		((hour % 24 != 0)) || echo sync >@ctl
	done
}

ask() {
	echo "$1" >&"${DATABASE[1]}"
	read -r _ <&"${DATABASE[0]}"
}

# The hours that restic's rules keep at the end of hour $1, and those of the last day.
wanted() {
	seq "$1" -1 0 | awk -v start="$START" '{ print "@" start + $1 * 3600 }' | date -u -f - '+%F %Y-%m' |
		awk -v hour="$1" '{
			if (NR <= 25 || ($1 != day && days < 30) || ($2 != month && months < 12)) print hour
			days += $1 != day; months += $2 != month; day = $1; month = $2; hour--
		}' | sort -n | xargs
}

kept_hours_are() {
	same "$(cat @rev/[0-9]*/conf | sed -n 's/^hour //p' | sort -nu | xargs)" "$1"
}

# settle HOUR: waits for the thinning, and sets $room and $memory in kB.
settle() {
	shift_clock $((START + $1 * HOUR + 600 - EPOCHSECONDS))
	ask 'replace into t values (0, 0); select 1;'
	PATIENCE=60 eventually kept_hours_are "$(wanted "$1")"
	echo sync >@ctl
	revfs defrag >/dev/null
	room=$(($(status_of db_size) / 1000))
	memory=$(awk '$1 == "RssAnon:" { print $2 }' "/proc/$(daemon_pid)/status")
	echo "# hour $1: $room kB on disk, $memory kB of memory, $(status_of versions) versions" >&3
}

@test "room and memory level off, and the points are those of restic's rules" {
	local room memory
	BODY=$(seq 500)
	shift_clock $((START - HOUR - EPOCHSECONDS))
	# shellcheck disable=SC2034 # remount_shifted reads it
	STORE=$WORK/old-store
	remount_shifted --keep 1d --keep-daily 30 --keep-monthly 12
	revfs exclude 'app.db*'
	coproc DATABASE { exec sqlite3 app.db 3>&-; }
	ask 'pragma synchronous = off; create table t (key integer primary key, value); select 1;'
	live_through 0 4380
	settle 4379
	local half_room=$room half_memory=$memory
	live_through 4380 $((8760 + 24 * 40))
	settle $((8760 + 24 * 40 - 1))
	((room <= half_room * 5 / 4))
	((memory <= half_memory * 3 / 2))
	same "$(sqlite3 app.db 'select count(*) from t')" 50
	echo .quit >&"${DATABASE[1]}"
	wait
	is_sound
}
