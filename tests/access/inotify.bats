#!/usr/bin/env bats
# The events that --inotify raises for changes which no system call made.

load ../helpers
load watcher

setup() {
	common_setup
	mount_store --inotify
	cd "$MNT" || return
}

teardown() {
	end_watch
	common_teardown
}

@test "a restore tells a directory's watcher of changed, created and deleted files" {
	local cached before
	for cached in true false; do
		mkdir "$cached" && cd "$cached"
		echo one | tee edited lost same >/dev/null
		before=$(revision)
		echo two >edited && rm lost && echo x >new
		"$cached" || remount --inotify
		watch .
		revfs restore "$before" .
		events
		same "$(tr ';' '\n' <<<"$EVENTS" | sort -sk 2 | paste -sd ';')" \
			"$(changed edited);$(created lost);DELETE new"
		same "$(revision) $(grep -r . | sort | xargs)" "$((before + 4)) edited:one lost:one same:one"
		end_watch && rm -r "$WORK/marks" && cd ..
	done
}

@test "a file's watcher is told of its change and of its end, also inside a deleted directory" {
	mkdir -p d/e && echo one >d/e/f && echo two >d/e/f
	watch d/e/f d
	revfs restore -1
	events_are "$(changed d/e/f)"
	revfs restore 1
	events_are 'ATTRIB d/e/f' 'DELETE_SELF d/e/f' 'DELETE,ISDIR d/e' 'DELETE_SELF d/'
	same "$(ls -A) $(revision)" " 7"
}

@test "raising events changes no attribute, and leaves what it names usable" {
	mkdir d && echo x >d/f && ln -s d link && mkfifo fifo && mknod null c 1 3 && cp /bin/true run
	local before
	before=$(revision)
	rm -r ./*
	watch .
	revfs restore "$before"
	events_are 'CREATE,ISDIR d' 'CREATE fifo' 'CREATE link' 'CREATE null' 'CREATE run' 'ATTRIB run' \
		'MODIFY run'
	./run
	same "$(cat link/f) $(cd d && /bin/pwd)" "x $MNT/d"
	before=$(stat_all . && revision)
	end_watch
	remount
	same "$(stat_all . && revision)" "$before"
}

@test "an undo, a commit, a raw put and delete, and the end of a lease raise events" {
	echo one >f
	setsid -w sh -c 'echo two >f'
	watch .
	revfs undo
	events_are "$(changed f)"
	revfs atomic -- sh -c 'echo x >g; chmod 700 .'
	events_are 'ATTRIB,ISDIR ./' "$(created g)"
	revfs kv put /implied/a/b value
	events_are 'CREATE,ISDIR implied'
	revfs kv put /implied/c value
	events_are
	revfs kv del --prefix /implied/
	events_are 'DELETE,ISDIR implied'
	revfs lock name -- true
	events_are
	local lease
	lease=$(revfs kv lease grant 2 | cut -d ' ' -f 2)
	revfs kv put --lease "$lease" /leased value
	events_are "$(created leased)"
	saw 'DELETE leased'
}

@test "a name that comes to be something else is deleted and then created" {
	echo x >f && ln f twin && ln -s one link
	watch . twin
	revfs atomic -- sh -c 'rm f; mkdir f; ln -sfn two link'
	events
	same "$(tr ';' '\n' <<<"$EVENTS" | grep -v twin | sort -sk 2 | paste -sd ';')" \
		"DELETE f;CREATE,ISDIR f;DELETE link;CREATE link"
	[[ $EVENTS != *DELETE_SELF* ]]
	same "$(stat -c %h twin) $(readlink link) $(stat -c %F f)" "1 two directory"
}

@test "a change through the mount raises its events once, and without --inotify a restore raises none" {
	watch .
	echo x >f && rm f && revfs sync
	revfs kv get /f
	events_are 'CREATE f' 'MODIFY f' 'CLOSE_WRITE f' 'DELETE f'
	end_watch && rm -r "$WORK/marks"
	remount
	watch .
	revfs restore 2
	events_are
}

@test "a program that reads a file on its event finds the new bytes" {
	local i line
	echo 0 >f
	exec 7< <(exec inotifywait -m -e close_write f 2>&1 3>&-)
	# shellcheck disable=SC2034 # for end_watch
	WATCHER=$!
	read -r line <&7 && read -r line <&7
	for i in {1..30}; do
		revfs kv put /f "$i" >/dev/null 3>&- &
		read -r -t 20 line <&7
		same "$line $(<f)" "f CLOSE_WRITE,CLOSE $i"
		wait $!
	done
}

@test "an open file's unsaved writes, and a file that is mounted over a name, are left alone" {
	echo one >f && echo one >covered && echo outside >"$WORK/outside"
	touch -d 2001-01-01 "$WORK/outside"
	mount --bind "$WORK/outside" covered
	exec 7>>f
	revfs kv put /f two
	revfs kv put /covered two
	echo more >&7
	exec 7>&-
	same "$(cat f covered | xargs) $(date -r covered +%Y) $(revision)" "twomore outside 2001 6"
	umount covered
}

@test "while an event is raised, no other program sees the name as it was before" {
	local i reader
	# Each name comes once and goes once, so the reader waits for those two changes and no third.
	# shellcheck disable=SC2016 # for perl
	timeout 60 perl -e 'for $i (1..40) {
		$changes = $was = 0;
		until (-e "$ARGV[0]/done$i") { $is = -e "n$i" ? 1 : 0; $changes += $is != $was; $was = $is }
		die "n$i changed $changes times" if $changes > 2;
	}' "$WORK" 3>&- &
	reader=$!
	for i in {1..40}; do
		if ((i % 2)); then revfs kv put "/n$i" x; else revfs kv put "/n$i/f" x; fi
		revfs kv del --prefix "/n$i"
		: >"$WORK/done$i"
	done >/dev/null
	wait "$reader"
}

# churn COMMAND: repeats it in the background, until the file `stop` exists.
churn() {
	timeout 60 bash -c "until [[ -e $WORK/stop ]]; do $1; done" >/dev/null 2>&1 3>&- &
	CHURNERS+=($!)
}

@test "restores among writers and readers end, and leave the kernel's view equal to the store" {
	local i pid CHURNERS=()
	mkdir -p d/{a,b} && touch d/{a,b}/{1..10} d/kept
	revfs tag full
	rm -r d/a d/b/{1..5} && echo x >d/a
	revfs tag thin
	watch -r .
	churn 'mkdir d/a; echo x >d/a/1; mv d/a/1 d/b/2; rm -r d/a; echo y >d/b/7'
	churn "ls -lR; cat d/*/*; [[ -e d/kept ]] || touch $WORK/missed"
	for ((i = 0; i < ${INOTIFY_ROUNDS:-40}; i++)); do
		timeout 20 revfs restore full >/dev/null
		timeout 20 revfs restore thin >/dev/null
	done
	touch "$WORK/stop"
	for pid in "${CHURNERS[@]}"; do
		wait "$pid" || (($? != 124))
	done
	[[ ! -e $WORK/missed ]]
	revfs restore full
	same "$(find . -printf '%p %y %n %s\n')" "$(cd @tag/full && find . -printf '%p %y %n %s\n')"
}
