#!/usr/bin/env bats
# revfs du: what takes the store's room.

load ../helpers
load ../history/history

# random FILE UNITS: a unit is 128 KiB that do not compress.
random() {
	head -c $(($2 * 131072)) /dev/urandom >"$1"
}

# units [PATH]: each row as its path, and its current and history sizes to the nearest unit.
units() {
	revfs du --json "$@" |
		jq -r 'map("\(.path) \(.current / 131072 | round) \(.history / 131072 | round)") | join(", ")'
}

@test "entries are listed largest first, deleted ones too, and PATH opens a directory" {
	mkdir -p d/e
	random edited 3 && random edited 1
	random gone 9 && rm gone
	random d/e/f 2 && random d/g 4 && random d/g 1
	same "$(units)" "gone 0 9, d 3 4, edited 1 3"
	same "$(units d)" "d/g 1 4, d/e 2 0, d 0 0"
	same "$(cd d && units e/f) $(cd / && units "$MNT/gone")" "d/e/f 2 0 gone 0 9"
	revfs compact latest
	same "$(units)" "d 3 0, edited 1 0"
}

@test "a shared byte counts once, as current if any current file has it" {
	random old-name 8
	mv old-name f
	random "$WORK/tail" 2 && cat "$WORK/tail" >>f
	dd if=/dev/urandom of=f bs=128K count=1 conv=notrunc status=none
	same "$(units)" "f 10 0, old-name 0 1"
	ln f link
	dd if=f of=copy status=none bs=1M
	revfs defrag
	same "$(revfs du --json | jq -c '[map(.current), map(.history)] | map(add / 131072 | round)')" '[10,1]'
}

@test "packed sizes count, and holes do not" {
	local i
	truncate -s 1G sparse
	seq 100000 >text
	for i in {1..30}; do sed -i "1s/.*/$i/" text; done
	revfs defrag
	same "$(revfs du --json | jq 'map(select(.path == "sparse"))[0].current < 1000')" true
	same "$(revfs du --json | jq 'map(.current + .history) | add < 500000')" true
}

@test "what only a tag keeps is listed under that tag" {
	random both 1 && random first 4
	revfs tag one
	rm first && random second 2
	revfs tag two
	rm second both
	same "$(units)" "first 0 4, second 0 2, both 0 1"
	revfs compact latest
	same "$(units | cut -d , -f 1-2)" "@tag/one 0 5, @tag/two 0 2"
	same "$(units first | cut -d , -f 1)" "@tag/one 0 4"
}

@test "what a point of thinning keeps is history, though a tag shows it too" {
	remount_shifted --keep-revisions 1 --keep-daily 5
	random thinned 1 && rm thinned
	random tagged 2 && random both 4 && revfs tag one
	rm tagged && random pointed 8 && revfs sync
	shift_clock 86400
	rm both pointed && touch later
	revfs compact latest
	same "$(units | cut -d , -f 1-3)" "pointed 0 8, both 0 4, @tag/one 0 2"
	revfs tag -d one && revfs defrag
	same "$(units | cut -d , -f 1-2)" "pointed 0 8, both 0 4"
	same "$(revfs du --json | jq 'map(.history) | add / 131072 | round')" 12
}

@test "the total comes near db_size_in_use, before and after packing" {
	local verb total used
	perl -e 'for (1..10000) { open F, ">", "f" . $_ % 500; print F "value $_\n" x ($_ % 50); close F }'
	random large 16
	for verb in sync defrag; do
		revfs "$verb"
		total=$(revfs du --json | jq 'map(.current + .history) | add') used=$(status_of db_size_in_use)
		echo "$total of $used"
		((total <= used && total > used * 8 / 10))
	done
	remount --read-only
	same "$(revfs du --json | jq 'map(.current + .history) | add')" "$total"
}

@test "a pipe gets bytes, a terminal gets columns and a total, and a name stays text" {
	same "$(revfs du --json | jq -c .) $(revfs du)" "[] "
	random $'a\nb\e[2J' 12
	revfs kv put bare x
	[[ $(revfs du | head -n 1 | tr '\t' '|') == 157????'|0|a\nb\033[2J' ]]
	same "$(revfs du --json | jq -c 'map(.path)')" '["a\nb\u001b[2J","@bare"]'
	same "$(revfs du @bare | cut -f 3)" @bare/bare
	revfs sync
	run -0 on_terminal 'NO_COLOR=1 revfs du'
	same "${lines[0]}|${lines[1]}|${lines[3]}" \
		'current  history  path|   1.5M        0  a\nb\033[2J|   1.5M        0  total'
	[[ ${lines[4]} == *'K  more is in use by the index and other tables' ]]
}

@test "a path that the store has nothing of is refused" {
	echo x >file
	fails_with 'the store keeps nothing of fil' revfs du fil
	fails_with 'the PATH is empty' revfs du ''
	run -2 revfs du file file
}

@test "saves, packing and compaction go on beside it" {
	local i writer
	random kept 4
	(for i in {1..12}; do random busy 1 && revfs defrag && revfs compact latest; done) >/dev/null 3>&- &
	writer=$!
	while kill -0 "$writer" 2>/dev/null; do
		same "$(units kept)" "kept 4 0"
	done
	wait "$writer"
	same "$(status_of alarm)" none
}
