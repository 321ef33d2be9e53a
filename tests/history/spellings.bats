#!/usr/bin/env bats
# The ways to type a REV and a PATH, in commands, in @ctl and in names.
# shellcheck disable=SC2086 # a time is split into words on purpose

load ../helpers
load history

# A zone in which it is between 12:00 and 13:00, so that no test runs past its midnight.
zone_at_noon() {
	printf 'XYT%+d' $((10#$(date -u +%H) - 12))
}

# f is saved as revisions 2 to 5: three days ago, at about 18:00 yesterday, at 9:00, and now.
make_days() {
	TZ=$(zone_at_noon)
	shift_clock -400000
	export STORE=$WORK/old-store
	remount_shifted
	local hours
	for hours in 72 18 3 0; do
		shift_clock $((hours * -3600))
		echo "$hours" >f
		revision >/dev/null
	done
}

@test "each spelling names the same revision everywhere, quoted or split by the shell" {
	make_days
	local spelling wanted n=0
	while IFS='|' read -r wanted spelling; do
		n=$((n + 1))
		same "$(revfs tag "split$n" $spelling)" "tagged revision $wanted as split$n"
		same "$(revfs tag "whole$n" "$spelling")" "tagged revision $wanted as whole$n"
		ctl "tag ctl$n $spelling"
		same "$(readlink "@tag/ctl$n")" "../@rev/$wanted"
		same "$(revfs diff $spelling f)" "$(revfs diff "$wanted")"
		same "$(revfs diff 5 $spelling)" "$(revfs diff 5 "$wanted")"
		same "$(revfs diff $spelling..1 f)" "$(revfs diff "$wanted" 1)"
		same "$(revfs log --since $spelling f | tail -n 1 | cut -f1)" $((wanted + 1))
		[[ $spelling != */* ]] || continue
		same "$(readlink "@at/$spelling")" "../@rev/$wanted"
		same "$(cat "@diff/$spelling..$wanted" "@diff/$spelling..")" "$(lines 'M\tf')"
	done <<-EOF
		3|today
		3|8:00
		4|today 10:30
		2|yesterday 15:00
		3|yesterday 9:00 PM
		4|an hour ago
		2|a day ago
		3|$(date -d '5 hours ago')
		3|$(date -R -d '5 hours ago')
		4|$(date -u -d '2 hours ago' +@GMT-%Y.%m.%d-%H.%M.%S)
		2|@rev/2
		3|@tag/split1/
	EOF
	same "$n" 12
	same "$(revfs diff yesterday 15:00 an hour ago -- f)" "$(revfs diff 2 4)"
	same "$(revfs diff yesterday 2 hours ago)" "$(revfs diff 2 4)"
	same "$(revfs watch --from yesterday 21:00 -n 1 | cut -f1)" 4
	same "$(revfs history --json --since yesterday 15:00 --until an hour ago f)" \
		"$(revfs history --json --since 2 --until 4 f)"
	same "$(revfs undo --dry-run an hour ago..@rev/5 f)" "$(revfs undo --dry-run 4..5 f)"
	revfs restore yesterday 15:00 f
	same "$(cat f)" 72
	ctl "restore $(date -d '5 hours ago') f # as it was"
	same "$(cat f)" 18
	remount --rev an hour ago
	same "$(cat f)" 3
}

@test "a tag wins over a time of the same name, for as long as it exists" {
	make_days
	revfs tag today 2
	ctl 'tag an-hour-ago 2'
	same "$(revfs diff today)" "$(revfs diff 2)"
	same "$(revfs diff @tag/today an-hour-ago)" ''
	same "$(cat @diff/today..2)" ''
	same "$(revfs watch --from today -n 1 | cut -f1)" 2
	same "$(revfs log --since today | cut -f1 | paste -sd ' ')" '5 4 3'
	same "$(readlink @at/today)" ../@rev/3
	ctl 'restore today f'
	same "$(cat f)" 72
	revfs tag -d today
	same "$(revfs tag t today)" 'tagged revision 3 as t'
	fails_with "no tag 'today'" revfs diff @tag/today
}

@test "a file whose name reads as a time is still a PATH" {
	make_days
	touch today 15:00
	same "$(revfs diff --name-status 2 today)" "$(lines 'A\ttoday')"
	same "$(revfs diff --name-status yesterday 15:00)" "$(lines 'A\t15:00')"
	same "$(revfs log --since yesterday 15:00 | cut -f5)" 15:00
	rm 15:00
	fails_with '15:00 did not exist at revision 2' revfs restore yesterday 15:00
	fails_with 'No such file' ctl 'restore yesterday 15:00'
	same "$(revfs restore --dry-run yesterday 16:00)" "$(revfs restore --dry-run 2)"
	same "$(revfs restore --dry-run 'yesterday 15:00')" "$(revfs restore --dry-run 2)"
	rm today
	same "$(revfs diff --name-status 7.. today)" "$(lines 'D\ttoday')"
	same "$(revfs diff --name-status "$(date -d tomorrow +%FT%T)" -0)" ''
	fails_with '-10 is before the first revision' revfs diff "$(date +%FT%T)" -10
}

@test "a wrong time is refused with its cause" {
	fails_with 'no such date or time' revfs restore yesterday 25:00 f
	fails_with 'no such date or time' revfs log --since yesterday 25:00
	fails_with 'JST is not the local zone' revfs diff "$(TZ=Asia/Tokyo date)"
	fails_with 'JST is not the local zone' revfs diff Mon Dec 21 10:00:00 JST 2026
	fails_with 'needs one of the units' revfs tag t a fortnight ago
	fails_with 'write @rev/NUMBER' revfs diff @rev/1/f
}

@test "in a diff, a time before the first change is the empty tree" {
	same "$(revfs diff yesterday)" ''
	echo one >f
	same "$(revfs diff --name-status 2001-01-01)" "$(lines 'A\tf')"
	same "$(revfs diff yesterday)" "$(revfs diff 1)"
	same "$(cat @diff/latest..yesterday)" "$(lines 'D\tf')"
	fails_with 'before the first change' revfs restore yesterday
	echo two >f
	ctl 'compact latest'
	fails_with 'compacted' revfs diff yesterday
}

@test "compact with latest or a time succeeds when there is nothing to drop" {
	echo one >f
	same "$(revfs compact a week ago)" 'compact_revision 0'
	echo two >f
	local spelling
	for spelling in latest latest now 'a week ago'; do
		same "$(revfs compact $spelling)" 'compact_revision 3'
		ctl "compact $spelling"
	done
	fails_with 'out of range' ctl 'compact 3'
	fails_with 'compacted to 3 already' revfs compact -1
	revfs tag today
	fails_with 'compacted to 3 already' revfs compact today
	fails_with 'in the future' revfs compact 2999-01-01
}

@test "@ctl takes an absolute path in the mount, and a path from the root wins" {
	echo old | tee f g >/dev/null
	revfs tag old
	echo new | tee f g >/dev/null
	fails_with 'No such file' ctl "restore old ${MNT}f"
	fails_with 'did not exist' revfs restore old ".$MNT/f"
	ctl "restore old /$MNT/./f"
	same "$(cat f g)" "$(lines old new)"
	ctl "restore old $MNT"
	same "$(cat g)" old

	mkdir -p ".$MNT"
	echo inner >".$MNT/f"
	revfs tag nested
	rm ".$MNT/f"
	echo new >f
	ctl "restore nested $MNT/f"
	same "$(cat f ".$MNT/f")" "$(lines new inner)"
	ctl 'restore nested /f'
	same "$(cat f)" old
}
