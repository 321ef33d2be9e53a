#!/usr/bin/env bats
# Paths and keys: each key is reachable through exactly one path.

load ../helpers

setup() {
	common_setup
	mount_store
	cd "$MNT" || return
}

put() {
	revfs kv put -- "$1" "$2" >/dev/null
}

keys() {
	revfs kv get '' --from-key --keys-only | grep . | xargs -d '\n'
}

# Each file and its bytes, on one line.
files() {
	find . -type f -printf '%P=' -exec cat {} \; -printf '\n' | LC_ALL=C sort | xargs -d '\n'
}

@test "a file is a key and a directory an empty one" {
	mkdir a
	printf bytes >a/b
	same "$(keys)" "/a/ /a/b"
	same "$(revfs kv get /a/b --print-value-only)" bytes
}

@test "a raw key has default attributes, and directories wherever keys lie" {
	put /a/b/c x
	same "$(stat -c '%a %u %F' a a/b a/b/c)" $'755 0 directory\n755 0 directory\n644 0 regular file'
}

@test "a raw put keeps a file's attributes and inode number" {
	echo x >f
	chmod 600 f
	local inode
	inode=$(stat -c %i f)
	put /f longer
	same "$(stat -c '%a %i %s' f) $(cat f)" "600 $inode 6 longer"
}

@test "ordinary names map to themselves" {
	mkdir d
	touch 'd/100%' d/@babel d/@rev 'd/a b' @value
	same "$(keys)" "/@value /d/ /d/100% /d/@babel /d/@rev /d/a b"
}

@test "components that cannot be names are escaped" {
	put //x 1
	put /./x 2
	put /.. 3
	put /@rev 4
	put /@%a 5
	put /d/@value 6
	put /e/ 7
	printf '\nput "/n\\x00l" 8\n\n\n' | revfs kv txn
	local want='@%%40%25a=5 @%%40rev=4 @%..=3 @%./x=2 @%/x=1 @%n%00l=8 d/@%%40value=6 e/@%=7'
	same "$(files)" "$want"
	remount
	same "$(files)" "$want"
	rm -r ./*
	same "$(keys)" ""
}

@test "a key has no second spelling" {
	put /a x
	for name in '@%a' '@%%61' '@%%2F' '@%%zz' '@%%2e'; do
		[[ ! -e $name ]]
		fails_with 'Invalid argument' touch "$name"
	done
}

@test "long components are shortened, and stay apart" {
	local long
	long=$(printf 'n%.0s' {1..300})
	put "/${long}1" one
	put "/${long}2/f" two
	remount
	same "$(find . -type f -exec cat {} + | wc -c)" 6
	same "$(find . -mindepth 1 -maxdepth 1 -printf '%f\n' | awk '{print length}' | xargs)" "255 255"
	printf new >"$(find . -maxdepth 1 -type f)"
	same "$(revfs kv get "/${long}1" --print-value-only)" new
}

@test "a key with keys below it is its directory's @value" {
	put /a top
	same "$(files)" a=top
	put /a/b below
	same "$(files)" "a/@value=top a/b=below"
	printf changed >a/@value
	mv a z
	same "$(keys) $(files)" "/z /z/b z/@value=changed z/b=below"
	revfs kv del /z/b
	same "$(files)" z=changed
}

@test "a directory with no key of its own outlives its last entry" {
	put /a/b/c x
	rm a/b/c
	remount
	same "$(find . -print0 | xargs -0)" ". ./a ./a/b"
	rm -r a
	same "$(keys)" ""
}

@test "a file being made outlives the last key of its directory" {
	put /a/b/old x
	exec 7>a/b/new
	revfs kv del /a/b/old
	printf kept >&7
	exec 7>&-
	remount
	same "$(files)" a/b/new=kept
}

@test "keys with no leading slash lie in @bare, listed when it has any" {
	same "$(ls)" ""
	put config/port 80
	put /f x
	same "$(files)" "@bare/config/port=80 f=x"
	printf 443 >@bare/config/port
	mv f @bare/g
	same "$(keys)" "config/port g"
	rm -r @bare/*
	same "$(ls)" ""
}

@test "--prefix makes a part of the keyspace the root" {
	put /app/f x
	put /other y
	remount --prefix /app/
	same "$(files)" f=x
	[[ ! -e @bare ]]
	printf z >g
	remount
	same "$(keys)" "/app/f /app/g /other"
}

@test "the special names cannot be removed, moved or replaced" {
	touch f
	fails_with 'not permitted' unlink @ctl
	fails_with 'not permitted' mv -T f @ctl
	fails_with 'not permitted' mv -T @ctl g
	fails_with 'File exists' mkdir @rev
}

@test "names and keys past their limits are refused at once" {
	local name
	name=$(printf 'n%.0s' {1..255})
	fails_with 'File name too long' touch "${name}n"
	mkdir top
	# shellcheck disable=SC2016
	run -0 perl -e 'chdir "top"; for (1 .. 300) { mkdir $ARGV[0] or print("$_ $!") and last; chdir $ARGV[0] }' "$name"
	same "$output" "256 File name too long"
	mv top "$name" 2>/dev/null && false
	[[ -d top ]]
}

@test "a change from elsewhere shows at once, whatever the kernel had cached" {
	mkdir d
	echo old >d/f
	cat d/f
	[[ ! -e d/g && ! -e d/sub ]]
	same "$(stat -c %h d)" 2
	put /d/f new
	put /d/g made
	put /d/sub/h deep
	same "$(cat d/f d/g d/sub/h) $(stat -c %h d)" "newmadedeep 3"
	exec 7<d/f
	revfs kv del --prefix /d/
	[[ ! -e d/f && ! -e d ]]
	same "$(cat <&7)" new
	exec 7<&-
}

@test "a raw change to one name of a hard link parts it from the others" {
	echo both >a
	ln a b
	ln a c
	put /b alone
	revfs kv del /c
	for _ in cached remounted; do
		same "$(cat a) $(cat b) $(stat -c %h a b | xargs)" "both alone 1 1"
		[[ ! a -ef b ]]
		remount
	done
}
