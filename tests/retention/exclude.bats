#!/usr/bin/env bats
# revfs exclude: files that are durable and have no past.

load ../helpers
load retention

@test "patterns are listed in order, kept in the store, and removed" {
	same "$(revfs exclude)" ""
	revfs exclude '*.db' cache/ '!keep.db'
	revfs exclude 'a b' '*.db'
	remount
	same "$(revfs exclude)" "$(lines cache/ '!keep.db' 'a b' '*.db')"
	fails_with '"typo" is not among the patterns' revfs exclude --remove cache/ typo
	revfs exclude --remove cache/ 'a b'
	same "$(revfs exclude) $(revision)" "$(lines '!keep.db' '*.db 1')"
}

@test "a pattern that could match nothing is refused, and so are those beside it" {
	for bad in '' ' ' / '!' '# note' ./a ../a a//b 'a[b' "a\\" $'a\nb' "$(printf '%2000s' x)"; do
		fails_with 'is no pattern' revfs exclude good "$bad"
	done
	run -2 revfs exclude --remove
	same "$(revfs exclude)" ""
	remount --read-only
	fails_with read-only revfs exclude a
}

@test "patterns match what git's match" {
	local paths=({,a/,b/,a/b/,a/x/b/,logs/,a/logs/}{f,f.log,F.LOG,.hidden,keep.log,'x y','#c','!n',f1,fa})
	git init -q "$WORK/repo"
	mkdir -p {.,"$WORK/repo"}/{b,a/b,a/x/b,logs,a/logs}
	touch "${paths[@]}"
	while IFS='|' read -ra patterns; do
		printf '%s\n' "${patterns[@]}" >"$WORK/repo/.gitignore"
		revfs exclude -- "${patterns[@]}"
		same "$(comm -23 <(printf '%s\n' "${paths[@]}" | sort) \
			<(cd @rev/latest && find . -type f -printf '%P\n' | sort))" \
			"$(git -C "$WORK/repo" check-ignore -- "${paths[@]}" | sort)"
		revfs exclude --remove -- "${patterns[@]}"
	done <<-'END'
		*.log|!keep.log
		logs/|!logs/keep.log
		/logs|f/
		a/*|!a/b
		a/**/f|**/logs/*.log
		a/**|!a/b/|!a/b/f
		**/b
		a/*/f|/f?|*.[Ll][!o]G
		f[[:digit:]]|\#c|\!n|x\ y
		*|!*/|!f
		.*|a**b/f
	END
}

@test "a busy database keeps one version, is durable, and is in no snapshot, log or watch" {
	echo one >conf
	sqlite3 app.db 'create table t (n)'
	revfs tag before
	stat @tag/before/app.db
	revfs exclude '*.db' '*.db-journal'
	missing @tag/before/app.db
	timeout 20 revfs watch --from 1 --count 2 >"$WORK/events" 3>&- &
	for n in {1..100}; do echo "insert into t values ($n);"; done | sqlite3 app.db
	missing @rev/latest/app.db @history/app.db
	echo two >conf
	wait $!
	same "$(cut -f5 "$WORK/events" @log | xargs)" "conf conf conf conf"
	same "$(revfs diff 1 latest --name-status)" "$(lines 'A\tconf')"
	same "$(revfs history --json | jq -r '.[].changes[].path' | sort -u)" conf
	same "$(revfs kv get /app.db --rev $(($(revision) - 1)))" ""
	# Two of conf, the database, and the marker for its past.
	eventually versions_are 4
	kill -KILL "$(daemon_pid)"
	cd "$WORK"
	eventually mount_store
	same "$(sqlite3 "$MNT/app.db" 'select count(*) from t')" 100
	is_sound
}

@test "files that come and go leave nothing, and neither do their actions" {
	revfs exclude tmp/
	mkdir tmp
	for n in {1..30}; do
		revfs run -m "label-$n" -- sh -c "echo $n >tmp/$n"
		revfs run -m "label-$n" -- rm "tmp/$n"
	done
	rmdir tmp
	eventually versions_are 0
	revfs defrag
	is_erased label-
	is_sound
}

@test "restore and undo leave excluded files alone, with their directory" {
	echo one >conf
	echo one >old.db
	revfs exclude '*.db'
	revfs run -- sh -c 'mkdir -m 700 d; echo two | tee conf old.db d/new.db d/f'
	revfs undo
	same "$(cat conf old.db d/new.db | xargs) $(names d)" "one two two new.db"
	revfs restore 1
	same "$(names .) $(cat old.db d/new.db | xargs) $(stat -c %a d)" "d old.db two two 700"
	fails_with 'old.db is excluded from history' revfs restore 3 old.db
	fails_with 'nothing to undo' revfs undo old.db
}

@test "once its pattern is removed a file has a history again, and no restore deletes it" {
	echo one >f
	revfs exclude f
	echo two >f
	echo three >f
	eventually versions_are 2
	missing @rev/4/f
	revfs exclude --remove f
	echo four >f
	same "$(names @history/f) $(cat @rev/4/f)" "4 5 three"
	missing @rev/2/f @rev/3/f
	revfs restore 3
	same "$(cat f)" four
}

@test "transactions, locks, open files and long names work as before" {
	revfs exclude '*'
	echo one >f
	mkdir @txn/t
	cat @txn/t/f
	exec 4<f
	echo two >new && mv new f
	echo three >f
	eventually versions_are 3
	same "$(cat @txn/t/f - <&4 | xargs)" "one one"
	exec 4<&-
	echo lost >@txn/t/g
	fails_with 'temporarily unavailable' ctl 'commit t'
	ctl 'abort t' || true
	eventually versions_are 2
	revfs lock name -- sleep 0.3 3>&- &
	timeout 20 revfs lock name -- timeout 20 revfs atomic -- sh -c 'echo four >f'
	wait $!
	revfs kv put "/$(printf '%300s' '' | tr ' ' n)" long
	same "$(cat f ./*nnn* | xargs)" "four long"
}

@test "patterns lie in the root of the mount that added them" {
	mkdir app
	echo one | tee f app/f
	remount --prefix /app
	revfs exclude /f
	missing @rev/latest/f
	remount
	same "$(revfs exclude)" '# with --prefix "/app/": /f'
	same "$(cat @rev/latest/f)" one
	missing @rev/latest/app/f
}

@test "a time before the compact revision is refused, though that revision's only row is gone" {
	shift_clock -9000
	STORE=$WORK/old-store remount_shifted
	revfs exclude db
	echo one >f
	shift_clock -6000
	echo two >f
	echo one >db
	revfs compact latest
	rm db
	shift_clock 0
	eventually versions_are 1
	same "$(cat @at/1h-ago/f)" two
	missing @at/2h-ago
}

@test "a restore refuses to make an excluded file give way" {
	echo old | tee d cache
	mkdir c
	echo old >c/f
	rm -r c d cache
	revfs exclude '*.db' cache/ c '!c/'
	mkdir d cache
	echo new | tee c d/x.db cache/x
	fails_with 'c is an excluded file now' revfs restore 5
	fails_with 'c is an excluded file now' revfs restore 5 c/f
	fails_with 'd is a directory with excluded files now' revfs restore 5 d --dry-run
	rm c
	fails_with 'cache is a directory with excluded files now' revfs restore 5
	same "$(find . -type f | sort | xargs)" "./cache/x ./d/x.db"
	rm -r cache d/x.db
	revfs restore 5
	same "$(cat c/f d cache | xargs)" "old old old"
}

@test "undoing the rename of a directory takes back the files that it had taken out of the patterns" {
	revfs exclude data/app.db /data/cache/
	mkdir -p data/cache
	echo one | tee data/conf data/app.db data/cache/x
	revfs run -- mv data old
	echo two >old/app.db
	revfs undo 7
	same "$(names .) $(cat data/conf data/app.db data/cache/x | xargs)" "data one two one"
}

@test "a command that is asked about an excluded path says why it has nothing" {
	revfs exclude '*.db' cache/
	mkdir cache d
	echo one | tee x.db cache/x d/cache
	for command in history log 'diff 1 latest'; do
		for path in x.db cache; do
			# shellcheck disable=SC2086
			same "$(revfs $command $path 2>&1)" "revfs: $path is excluded from history; revfs exclude lists the patterns"
		done
	done
	[[ $(revfs log d/cache 2>&1) != *excluded* ]]
	fails_with 'x.db is excluded from history' revfs blame x.db
	timeout 20 revfs watch x.db 2>"$WORK/said" 3>&- &
	eventually grep -q 'x.db is excluded from history' "$WORK/said"
	kill $!
	wait $! || true
}

@test "patterns from a file of Windows work, and an absolute path gets a warning" {
	echo one | tee a b c
	revfs exclude $'\xef\xbb\xbfa\r' $'b\r'
	same "$(names @rev/latest/)" c
	revfs exclude --remove a $'b\r'
	[[ $(revfs exclude "$MNT/c" 2>&1) == *'you may mean /c' ]]
	same "$(revfs exclude /c 2>&1)" ""
}

@test "defrag does not wait for the background to drop an excluded file's past" {
	revfs exclude cache
	for _ in 1 2 3; do
		echo "$SECRET" >cache
		echo clean >cache
		revfs defrag
		is_erased
	done
}
