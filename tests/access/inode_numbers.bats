#!/usr/bin/env bats
# Inode numbers in snapshots, and the programs that go by them.

load ../helpers

# Between the tags, `edited` changes its bytes alone, and `private` its mode.
setup() {
	common_setup
	mount_store
	cd "$MNT" || return
	mkdir d empty
	echo same >d/same && echo one >edited && echo p >private && echo l >linked
	ln linked d/linked && ln -s edited symlink
	revfs kv put /raw value >/dev/null
	revfs tag old >/dev/null
	echo two >edited && touch -r @tag/old/edited edited && chmod 600 private
	revfs tag new >/dev/null
}

# numbers PATH...: how many different inode numbers they have.
numbers() {
	stat -c %i "$@" | sort -u | wc -l
}

@test "an unchanged file has one number and ctime in all snapshots, through packing and remounts" {
	local before
	before=$(cd @tag/old && stat -c '%n %i %.9Z' d/same linked symlink raw)
	same "$(cd @tag/new && stat -c '%n %i %.9Z' d/same linked symlink raw)" "$before"
	revfs compact latest && revfs defrag && remount
	same "$(cd @tag/new && stat -c '%n %i %.9Z' d/same linked symlink raw)" "$before"
	same "$(find @tag/new/d/ -name same -printf %i)" "$(stat -c %i @tag/old/d/same)"
}

@test "directories, versions that differ, live files and transactions never share a number" {
	mkdir @txn/t
	same "$(numbers {.,@txn/t,@tag/old,@tag/new}/{.,d,empty,edited,private})" 20
	same "$(numbers {.,@txn/t,@tag/new}/d/same)" 3
	cp @tag/new/d/same d/same
	same "$(cat d/same)" same
}

@test "hard links share a number within a snapshot, and a new link makes a new version" {
	local i
	same "$(numbers @tag/{old,new}/{linked,d/linked})" 1
	for i in {1..40}; do ln linked "d/more$i"; done
	rm d/more1
	same "$(numbers @rev/latest/{linked,d/linked,d/more{2..40}})" 1
	same "$(numbers @rev/{latest,-1,-2}/linked)" 3
	revfs kv put /linked other
	same "$(numbers @rev/latest/{linked,d/linked})" 2
}

@test "diff, cp -a, tar, find and du stay right across snapshots" {
	local old new copy
	old=$(readlink @tag/old) new=$(readlink @tag/new)
	old=${old##*/} new=${new##*/}
	cd @rev
	run -1 diff -rq --no-dereference "$old" "$new"
	same "$output" "Files $old/edited and $new/edited differ"
	mkdir "$WORK"/by-{cp,tar}
	cp -a "$old" "$new" "$WORK/by-cp"
	tar -c "$old" "$new" | tar -x -C "$WORK/by-tar"
	for copy in "$WORK"/by-{cp,tar}; do
		same "$(cat "$copy"/{"$old","$new"}/{edited,d/same} | xargs)" "one same two same"
		same "$(stat -c %a "$copy"/{"$old","$new"}/private | xargs)" "644 600"
		[[ $copy/$new/linked -ef $copy/$new/d/linked ]]
	done
	same "$(find "$old" "$new" | wc -l)" 20
	same "$(du --inodes -s "$old" "$new" | cut -f 1 | xargs)" "9 5"
}

# backup TAG: how many files restic found new, changed and unchanged.
backup() {
	revfs tag -d nightly >/dev/null 2>&1 || true
	revfs tag nightly "$1" >/dev/null
	(cd @tag/nightly && restic backup --json .) |
		jq -r 'select(.message_type == "summary") | "\(.files_new) \(.files_changed) \(.files_unmodified)"'
}

@test "restic's second backup of a snapshot reads only the files that changed" {
	export RESTIC_REPOSITORY=$WORK/repository RESTIC_PASSWORD=test RESTIC_CACHE_DIR=$WORK/cache
	restic init --quiet
	same "$(backup old)" "6 0 0"
	remount
	same "$(backup new)" "0 2 4"
	same "$(restic dump latest /edited)" two
}
