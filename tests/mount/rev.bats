#!/usr/bin/env bats
# @rev: the tree at each revision.

load ../helpers

setup() {
	common_setup
	mount_store
	cd "$MNT" || return
	echo two >f
	echo three >f
	echo four >f
}

names() {
	find @rev -mindepth 1 -maxdepth 1 -printf '%f '
}

@test "each kept revision is listed, and shows its tree" {
	same "$(names)" "1 2 3 4 latest "
	same "$(ls -A @rev/1)" ""
	same "$(cat @rev/{2,3,4}/f)" $'two\nthree\nfour'
}

@test "latest and -K follow the current revision" {
	same "$(readlink @rev/latest @rev/-1 @rev/-3)" $'4\n3\n1'
	echo five >f
	same "$(cat @rev/latest/f @rev/-1/f)" $'five\nfour'
}

@test "an unknown name is ENOENT" {
	local name
	for name in 0 5 02 +2 2.0 ' 2' -4 -9223372036854775808 99999999999999999999 Latest x; do
		fails_with "No such file" stat "@rev/$name"
	done
}

@test "a future revision appears at once when it is reached" {
	local n
	for n in {5..30}; do
		[[ ! -e @rev/$n ]]
		echo "$n" >f
		same "$(<"@rev/$n/f")" "$n"
	done
}

@test "a file that was read is gone at once when its revision is compacted" {
	local n
	for n in {5..20}; do
		echo "$n" >f
		cat "@rev/$((n - 1))/f" >/dev/null
		echo "compact $n" >@ctl
		[[ ! -e @rev/$((n - 1))/f && ! -e @rev/$((n - 1)) ]]
	done
	same "$(names)" "20 latest "
	fails_with "No such file" readlink -v @rev/-1
}

@test "compaction reaches a shell that stands in the revision, and spares an open file" {
	exec 7<@rev/2/f
	cd @rev/2
	cat f
	echo compact 4 >"$MNT/@ctl"
	fails_with "No such file" cat f
	same "$(cat <&7)" two
	exec 7<&-
}

@test "a tagged revision stays listed and readable until it is untagged" {
	printf 'tag old 2\ncompact 4\n' >@ctl
	same "$(names)" "2 4 latest "
	same "$(cat @rev/2/f)" two
	rm @tag/old
	[[ ! -e @rev/2/f ]]
	same "$(names)" "4 latest "
}

@test "the past cannot be changed" {
	local command
	for command in 'echo x >@rev/2/f' 'rm @rev/2/f' 'mkdir @rev/2/d' 'chmod 600 @rev/2/f' \
		'rmdir @rev/1' 'rm @rev/latest' 'mkdir @rev/9' 'touch @rev/x'; do
		fails_with "Read-only file system" bash -c "$command"
	done
	same "$(revision)" 4
}

@test "a working directory in a revision keeps its name" {
	cd -P @rev/latest
	ls "$MNT/@rev/4" "$MNT/@rev" >/dev/null
	same "$(/bin/pwd)" "$MNT/@rev/4"
}

@test "no two entries share an inode number" {
	echo 1 >@inline/n
	echo 1 >@counter/n
	same "$(stat -c %i . f @ctl @log @watch @metrics @inline{,/n} @counter{,/n} @rev \
		@rev/{1,2,3,4,latest,-1} @rev/{2,3,4}/f | sort | uniq -d)" ""
}
