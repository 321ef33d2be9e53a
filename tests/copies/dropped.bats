#!/usr/bin/env bats
# Copies of a store that drops versions, and the nightly recipe.

load ../helpers
load copies

setup() {
	common_setup
	mount_store
}

# save FILE TEXT...: a revision for each.
save() {
	local text
	for text in "${@:2}"; do echo "$text" >"mnt/$1"; done
}

versions_are() {
	same "$(status_of versions)" "$1"
}

# block_of FIRST_LINE: the block of docs/guides/copies.md that starts so.
block_of() {
	sed -n "\\|^$1\$|,/^\`\`\`/p" "$ROOT/docs/guides/copies.md" | sed '$d'
}

@test "a whole copy has the compact revision and the tags below it" {
	save f 2 3 4 5 6
	revfs -C mnt tag three 3
	revfs -C mnt compact 5
	copy_over
	copy_is_equal
	look
	same "$(cat old/@tag/three/f)" 3
}

@test "a tag lets a copy go on across a compaction, with a stretch that it cannot read" {
	save f 2
	save gone 3
	copy_over
	revfs -C mnt tag copied
	rm mnt/gone
	save f 5 6 7 8 9
	revfs -C mnt tag six 6
	revfs -C mnt compact 8
	fails_with 'compacted' revfs -C mnt send --since 4
	copy_over --since copied
	look
	same_tree
	same "$(cd old/@rev && echo *)" '1 2 3 6 8 9 latest'
	same "$(ls old/@rev/6) $(cat old/@rev/{2,6,8}/f | xargs)" 'f 2 6 8'
	revfs -C old history >/dev/null
	leave
}

@test "a tag on a revision that the copy has compacted is left out" {
	save f 2 3 4
	copy_over
	revfs mount "$WORK/copy" "$WORK/old" 3>&-
	revfs -C old compact 4
	leave
	revfs -C mnt tag two 2
	copy_over --since 4 2>warning
	grep -q 'left out 1 of the tags' warning
	look
	same "$(ls old/@tag)" ''
}

@test "a purged version is absent, an older one does not show for it, and no file lives on" {
	save f public
	save secret first
	copy_over
	save f hunter2 clean
	save secret second
	rm mnt/secret
	revfs -C mnt purge --yes secret
	revfs -C mnt purge --yes --containing - <<<hunter2
	copy_over --since 3
	run ! grep -e hunter2 -e second stream
	look
	same_tree
	same "$(cat old/@rev/3/* | xargs)" 'public first'
	same "$(ls old/@rev/4) $(ls old/@rev/6)" ' f'
	leave
}

@test "a purge during a send fails it, even at the revision of the purge before" {
	head -c 3000000 /dev/urandom >mnt/large
	save f 3 4
	save g 5 6
	revfs -C mnt purge --yes f
	revfs -C mnt send 2>complaint | {
		dd bs=1 count=1 status=none
		revfs -C mnt purge --yes g >&2
		cat
	} >stream
	grep -q 'was run meanwhile' complaint
	fails_with 'cut short' revfs receive copy <stream
}

@test "a copy has the patterns, and only the current versions of excluded files" {
	local night since=1
	revfs -C mnt exclude '*.db'
	save kept 1
	for night in 1 2 3; do
		save a.db "early$night" "night$night"
		save "$night.db" text
		rm -f "mnt/$((night - 1)).db"
		((night != 2)) || eventually versions_are 4
		copy_over --since "$since"
		since=$(revision)
		run ! grep early stream
		look
		same "$(cd old && echo *) $(cat old/a.db)" "$night.db a.db kept night$night"
		same "$(revfs -C old exclude)" '*.db'
		eventually same_hash
		leave
	done
	run ! grep -e night1 -e night2 <(revfs dump copy)
}

@test "the recipe copies every night, beside a short --keep, and after a failure" {
	block_of '#!/bin/sh' >revfs-copy
	chmod +x revfs-copy
	remount --keep-revisions 2
	save f 2
	./revfs-copy mnt revfs receive copy
	save f 3 4 5 6 7 8
	eventually test ! -e mnt/@rev/5
	run ! ./revfs-copy mnt false
	run ! ./revfs-copy mnt sh -c 'revfs receive copy; false'
	same "$(readlink mnt/@tag/copied)" ../@rev/2
	save f 9
	./revfs-copy mnt revfs receive copy
	same "$(readlink mnt/@tag/copied)" ../@rev/9
	look
	same "$(cat old/@rev/{2,8,9}/f | xargs)" '2 8 9'
	leave

	local unit
	for unit in revfs-copy.{service,timer}; do
		block_of "# /etc/systemd/system/$unit" | sed "s|/usr/local/bin|$WORK|" >"$unit"
		grep -q '^\[Unit]' "$unit"
	done
	same "$(systemd-analyze verify ./revfs-copy.{service,timer} 2>&1)" ''
}

now() {
	sleep 0.02 && date -u +%FT%T.%3NZ && sleep 0.02
}

@test "a time in a stretch that a copy cannot read names the revision before it, and says so" {
	local early late after time
	save f 2
	copy_over
	revfs -C mnt tag copied
	save f 3
	early=$(now)
	save g 4
	late=$(now)
	save f 5 6
	after=$(now)
	save f 7
	revfs -C mnt compact 6
	copy_over --since copied
	look
	for time in "$early" "$late"; do
		same "$(readlink "old/@at/$time")" ../@rev/2
		revfs -C old diff "$time" 2>notice >/dev/null || (($? == 1))
		grep -q 'is not kept exactly; the newest kept revision before it is 2,' notice
	done
	same "$(readlink "old/@at/$after")" ../@rev/6
	leave

	tend compact 4
	look
	same "$(readlink "old/@at/$after")" ../@rev/6
	same "$(readlink "old/@at/$late")" ../@rev/2
}
