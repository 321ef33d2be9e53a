#!/usr/bin/env bats
# What stat says is what it says after a remount, and a refused call changes none of it.

load ../helpers
load ../holder

setup() {
	common_setup
	mount_store --xattr
	cd "$MNT" || return
}

teardown() {
	holder_stop
	common_teardown
}

same_after_remount() {
	stat_all . >"$WORK/before"
	remount --xattr
	stat_all . | diff "$WORK/before" -
}

# refused COMMAND...: it fails, and neither the kernel nor the daemon shows a change.
refused() {
	stat_all . >"$WORK/before"
	fails_with quota "$@"
	stat_all . | diff "$WORK/before" -
	find . -exec stat --cached=never {} + >/dev/null
	stat_all . | diff "$WORK/before" -
}

@test "an empty store, and directories that have no record" {
	same_after_remount
	revfs kv put /a/b/m 1
	same_after_remount
	echo first >a/b/c
	same_after_remount
	revfs kv put /a/a 2
	same_after_remount
	chmod 700 a/b
	same_after_remount
	revfs kv put /x/y/z 3
	stat_all . >/dev/null
	mv x a/moved
	same_after_remount
	rm a/moved/y/z
	same_after_remount
	revfs kv del /a/b/
	same_after_remount
}

@test "times that came from raw changes outlast a compaction" {
	mkdir d
	revfs kv put /d/one 1
	revfs kv put /d/two 2
	revfs kv del /d/two
	stat_all . >"$WORK/first"
	revfs kv put /d/one again
	revfs compact latest
	same_after_remount
	same "$(grep '^\./d ' "$WORK/before")" "$(grep '^\./d ' "$WORK/first")"
}

@test "files that are removed, linked or renamed before their first save" {
	mkdir a b
	holder open "$MNT/b/scratch"
	rm b/scratch
	holder close
	same_after_remount
	holder open "$MNT/a/new"
	sleep 0.01
	ln a/new b/link
	holder close
	same_after_remount
}

@test "hard links that raw changes part" {
	echo x >a
	ln a b
	ln a c
	stat_all . >/dev/null
	revfs kv del /c
	same_after_remount
	printf '\nput /a 1\nput /b 2\n\n\n' | revfs kv txn
	same_after_remount
}

@test "a raw put that parts a raw key from its links gives it a number of its own" {
	revfs kv put /a 1
	ln a b
	revfs kv put /a 2
	ln a c
	revfs kv put /a 3
	same "$(stat -c %i a b c | sort -u | wc -l)" 3
	same_after_remount
}

@test "exchanging a file with a directory that holds a link to it" {
	mkdir b
	echo x >a
	ln a b/link
	"$TOOLS/mount/tools/calls" exchange
	same_after_remount
	"$TOOLS/mount/tools/calls" exchange
	same_after_remount
}

@test "a restore gives all the names of a file one ctime" {
	echo x >a
	ln a b
	echo y >a
	revfs restore 3
	remount
	stat -c %.9Z a >"$WORK/through-a"
	remount
	stat -c %.9Z b | diff "$WORK/through-a" -
}

@test "a restore gives a raw key a number that no other file has" {
	revfs kv put /p v
	echo x >q
	ln q z
	revfs atomic -- sh -c 'mv p t; mv q p; mv t q'
	revfs restore 4
	same "$(stat -c %i p q z | sort -u | wc -l) $(stat -c %h p q | xargs)" '2 1 2'
	same_after_remount
}

@test "a key beside a directory of its name, keys with no slash, and a time before 1970" {
	mkdir e old
	revfs kv put loose 1
	stat_all . >/dev/null
	revfs kv put /e value
	holder open "$MNT/old/f"
	touch -d '1960-01-01 00:00:00.25' old
	holder close
	same_after_remount
	same "$(stat -c %h @bare)" 2
}

@test "a raw put over a symlink does not take the number of the file that had its name" {
	revfs kv put /a 1
	ln -s nowhere b
	"$TOOLS/mount/tools/calls" exchange
	revfs kv put /a 2
	[[ ! a -ef b ]]
}

@test "a directory that only an unsaved file keeps is listed and counted" {
	revfs kv put /d/e/key 1
	holder open "$MNT/d/e/new"
	revfs kv del /d/e/key
	same "$(ls) $(ls d) $(stat -c %h . d | xargs)" 'd e 3 3'
	holder close
	same_after_remount
}

@test "a directory that began with no record does not leave its number to the next at its path" {
	revfs kv put /d/key 1
	chmod 700 d
	mv d moved
	revfs kv put /d/key 2
	[[ ! d -ef moved ]]
	same_after_remount
}

@test "each raw put that parts a name from its links gives a new number" {
	echo x >a
	ln a b
	revfs kv put /b 1
	mv b first
	ln a b
	revfs kv put /b 2
	[[ ! b -ef first ]]
}

@test "a large file that was looked at while it was written" {
	holder open "$MNT/f"
	holder write 1000000 x
	stat f >/dev/null
	holder close
	same_after_remount
}

@test "a call that is refused for want of room changes nothing" {
	mkdir d e
	echo x >d/f
	ln d/f link
	echo y >e/g
	revfs kv put /raw/only z
	head -c 2M /dev/urandom >filler
	remount --xattr --quota 1M
	refused mv d/f e/f
	refused mv e/g link
	refused mv d e/d
	refused mv raw/only e/
	refused ln e/g d/g
	refused chmod 600 e/g
	refused touch d
	refused setfattr -n user.a -v b link
	refused mkdir d/new
	refused dd if=/dev/null of=e/g
	holder open "$MNT/e/g"
	refused chmod 600 e/g
	refused truncate -s 5000 e/g
	holder close
	same_after_remount
}

@test "a restore finds a hard link in a directory that takes a file's place" {
	mkdir c
	echo x >a
	ln a c/link
	local before
	before=$(revision)
	rm -r c
	echo y >c
	echo z >a
	revfs restore "$before"
	same "$(stat -c %h a)" 2
	same "$(stat -c %i a)" "$(stat -c %i c/link)"
	same_after_remount
}

@test "a directory keeps its time through a compaction over the quota" {
	mkdir d
	touch d/f other
	head -c 2M /dev/urandom >filler
	remount --xattr --quota 1M
	revfs kv del /d/f
	stat_all d >"$WORK/before"
	rm other
	revfs compact latest
	remount --xattr
	stat_all d | diff "$WORK/before" -
}

@test "a buffered read sees an asynchronous direct write" {
	"$TOOLS/mount/tools/direct_writes" f 2000
}
