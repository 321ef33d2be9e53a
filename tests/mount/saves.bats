#!/usr/bin/env bats
# One save, one revision.

load ../helpers

setup() {
	common_setup
	mount_store
	cd "$MNT" || return
}

# makes COUNT SCRIPT: the script makes that many revisions.
makes() {
	local before
	before=$(revision)
	bash -ec "$2"
	same "$(($(revision) - before)) revisions from: $2" "$1 revisions from: $2"
}

@test "two redirects are two revisions, neither empty" {
	same "$(revision)" 1
	makes 2 'echo a >f; echo b >f'
	same "$(cat @rev/2/f @rev/3/f)" $'a\nb'
}

@test "a redirect shared by two programs is one revision" {
	makes 1 '{ /bin/echo a; /bin/echo b; } >f'
	same "$(cat @rev/2/f)" $'a\nb'
}

@test "the revision shows straight after a truncation, 1,000 times" {
	# shellcheck disable=SC2016
	bash -ec 'for ((want = 2; want <= 1001; want++)); do
		: >f
		while read -r name value && [[ $name != revision ]]; do :; done <<<"$(<@ctl)"
		[[ $value == "$want" ]] || { echo "got $value, want $want"; exit 1; }
	done'
}

@test "each change of a name or of attributes is one revision" {
	makes 1 'mkdir d'
	makes 1 'touch d/f'
	makes 1 'touch d/f'
	makes 1 'chmod 600 d/f'
	makes 1 'chown 7:8 d/f'
	makes 1 'chmod 700 d'
	makes 1 'chmod 711 .'
	makes 1 'ln d/f d/hard'
	makes 1 'ln -s f d/soft'
	makes 1 'mkfifo d/pipe'
	makes 1 'echo x >>d/hard'
	makes 1 'truncate -s 100 d/f'
	makes 1 'mv d/f d/g'
	makes 1 'mv d e'
	makes 1 'rm e/g'
	makes 3 'rm e/*'
	makes 1 'rmdir e'
}

@test "attributes set while a file is open are part of its save" {
	echo x >"$WORK/source"
	chmod 640 "$WORK/source"
	touch -d '2020-02-03 04:05:06.123456789' "$WORK/source"
	makes 1 "cp -p '$WORK/source' f"
	same "$(stat -c '%a %y' @rev/2/f)" "$(stat -c '%a %y' "$WORK/source")"
}

@test "reading, and opening for writing with no change, make no revision" {
	mkdir d
	echo x >d/f
	makes 0 'cat d/f; ls -lR; : >>d/f; exec 3<>d/f; sync d/f'
}

@test "a file made and removed while open makes no revision" {
	makes 0 'exec 3>f; echo x >&3; rm f; exec 3>&-'
}

@test "everyone sees writes before they are saved, and fsync saves them" {
	exec 7>f
	echo one >&7
	same "$(cat f) $(ls) $(revision)" "one f 1"
	sync f
	same "$(cat @rev/2/f)" one
	echo two >&7
	exec 7>&-
	same "$(cat @rev/3/f)" $'one\ntwo'
}

@test "a reader that stays does not put off a save" {
	echo a >f
	exec 7<f
	makes 2 'echo b >f; chmod 600 f'
	same "$(cat <&7)" b
	exec 7<&-
}

@test "renaming a directory saves no half-written file in it" {
	mkdir d
	echo old >d/f
	exec 7>d/f 8>d/new
	echo half >&7
	makes 1 'mv d e'
	same "$(cat @rev/latest/e/f) $(ls @rev/latest/e)" "old f"
	exec 7>&- 8>&-
	same "$(cat @rev/latest/e/f) $(ls -m @rev/latest/e)" "half f, new"
}

@test "a directory's mtime moves with no new version of its key" {
	mkdir d
	touch -d 2020-01-01 d
	echo x >d/f
	[[ $(stat -c %y d) != 2020-* ]]
	same "$(revfs kv get /d/ -w json | grep -o '"version":[0-9]*')" '"version":2'
}

@test "under --sync each close that follows a write saves" {
	remount --sync
	makes 1 'echo x >f'
	makes 2 '{ /bin/echo a; /bin/echo b; } >f'
	makes 1 ': >f'
}

@test "diff sees a change against a snapshot, and cp undoes it" {
	mkdir d
	echo old >d/f
	echo new >d/f
	run -1 diff -r @rev/3/d d
	cp @rev/3/d/f d/f
	same "$(cat d/f)" old
	diff -r @rev/3/d d
}

@test "find, du and rm -r never enter history" {
	mkdir d
	echo x >d/f
	same "$(find . | sort | xargs)" ". ./d ./d/f"
	same "$(du -a . | wc -l)" 3
	rm -r ./*
	same "$(ls -A)" ""
	same "$(cat @rev/3/d/f)" x
}

@test "a snapshot refuses every change" {
	mkdir d
	echo x >d/f
	for script in 'echo y >d/f' 'touch d/g' 'rm d/f' 'mkdir e' 'chmod 600 d/f' 'mv d e' 'ln d/f g'; do
		fails_with 'Read-only file system' bash -c "cd @rev/3 && $script"
	done
	run -1 test -w @rev/3/d/f
}

@test "SIGTERM saves the files that are open" {
	exec 7>f
	echo kept >&7
	cd "$WORK"
	kill -TERM "$(daemon_pid)"
	eventually mount_store 7>&-
	exec 7>&-
	same "$(cat "$MNT/f")" kept
}
