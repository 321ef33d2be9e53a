#!/usr/bin/env bats
# Tags, and what else keeps a snapshot through compaction.

load ../helpers
load history

versions_are() {
	same "$(status_of versions)" "$1"
}

@test "a tag names a revision, and makes none" {
	echo one >f
	echo two >f
	same "$(revfs tag new)" 'tagged revision 3 as new'
	ctl 'tag old -1'
	same "$(readlink @tag/old @tag/new)" "$(lines ../@rev/2 ../@rev/3)"
	same "$(names @tag)" 'new old'
	same "$(revfs tag)" "$(lines 'new\t3' 'old\t2')"
	same "$(revfs tag --json | jq -c 'map([.name, .revision])')" '[["new",3],["old",2]]'
	same "$(revision)" 3
}

@test "a bad tag is refused, and changes nothing" {
	echo one >f
	revfs tag v1
	echo two >f
	fails_with 'names revision 2 already' revfs tag v1
	fails_with 'File exists' ctl 'tag v1 3'
	fails_with 'out of range' ctl 'tag v2 99'
	fails_with 'Invalid argument' ctl 'tag v2 2 3'
	fails_with 'reads as a revision' revfs tag 12
	fails_with 'cannot be a tag' revfs tag a/b
	fails_with "no tag 'v2'" revfs tag -d v2
	missing @tag/v2
	run -2 revfs tag -d
	remount --read-only
	fails_with 'read-only' revfs tag v2
	fails_with 'Read-only' rm @tag/v1
	same "$(revfs tag)" "$(lines 'v1\t2')"
}

@test "a tag keeps its whole snapshot through compaction and remounts" {
	mkdir -p d/empty
	head -c 300000 /dev/urandom >d/large
	echo small >d/small
	ln d/small d/second
	ln -s small d/link
	cp -a d "$WORK/want"
	revfs tag kept
	echo changed >d/small
	rm -r d
	ctl 'compact latest'
	same_trees @tag/kept/d "$WORK/want"
	remount
	echo more >f
	revfs compact latest
	revfs defrag
	remount
	same_trees @tag/kept/d "$WORK/want"
	revfs restore kept
	same_trees d "$WORK/want"
}

@test "a tag keeps only the versions that it shows, until it is removed" {
	local i
	for i in {2..9}; do echo "$i" >f; done
	revfs tag a 4
	revfs tag b 4
	ctl 'compact latest'
	same "$(names @history/f)" '4 9'
	same "$(names @rev)" '4 9 latest'
	versions_are 2
	rm @tag/a
	same "$(cat @rev/4/f)" 4
	same "$(revfs tag -d b)" 'untagged revision 4 as b'
	missing @tag/a @tag/b @rev/4/f
	eventually versions_are 1
	remount
	same "$(names @tag)" ''
}

@test "an open snapshot file stays readable through compaction" {
	head -c 3000000 /dev/urandom >"$WORK/want"
	cp "$WORK/want" large
	echo small >small
	revfs tag passing
	local by_revision by_history by_tag
	exec {by_revision}<@rev/2/large {by_history}<@history/large/2 {by_tag}<@tag/passing/small
	rm large small @tag/passing
	touch other
	ctl 'compact latest'
	missing @rev/2/large @history/large/2
	cmp - "$WORK/want" <&"$by_revision"
	cmp - "$WORK/want" <&"$by_history"
	same "$(cat <&"$by_tag")" small
	exec {by_revision}<&- {by_history}<&- {by_tag}<&-
}

@test "a terminal and JSON show the time of each tag's revision, also after a compaction" {
	echo one >f && echo two >g && revfs tag saved
	rm f && revfs tag removed-f
	revfs tag empty 1
	local times shown
	times=$(revfs log --json | jq -c '[null, .[0].time, .[1].time]')
	shown=$(jq -r '.[1:][] | sub("T"; " ") | sub("\\..*"; " +0000")' <<<"$times")
	echo three >g && echo four >g && revfs compact latest && remount
	same "$(revfs tag --json | jq -c 'map(.time)')" "$times"
	same "$(on_terminal 'NO_COLOR=1 revfs tag')" \
		"$(lines 'empty      1' "removed-f  4  ${shown%$'\n'*}" "saved      3  ${shown#*$'\n'}")"
	same "$(revfs tag)" "$(lines 'empty\t1' 'removed-f\t4' 'saved\t3')"
}

@test "a tag whose revision was purged whole has the time of the change before it" {
	echo one >f && echo secret >g && revfs tag purged && rm g
	local time
	time=$(revfs log f --json | jq -c 'map(.time)')
	revfs purge g --yes
	same "$(revfs tag --json | jq -c 'map(.time)')" "$time"
	revfs compact latest
	same "$(revfs tag --json | jq -c 'map(.time)')" "$time"
}
