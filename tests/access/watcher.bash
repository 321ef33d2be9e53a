# Watching a mount with inotifywait.
# shellcheck shell=bash

# watch PATH...: also watches a directory outside the mount, in which `events` marks the end.
watch() {
	mkdir -p "$WORK/marks"
	: >"$WORK/watch.err"
	inotifywait -m --format '%e %w%f' -e create,delete,delete_self,modify,attrib,close_write \
		"$@" "$WORK/marks" >"$WORK/watch.out" 2>"$WORK/watch.err" 3>&- &
	WATCHER=$! LINES_READ=0
	eventually grep -q 'Watches established' "$WORK/watch.err"
}

end_watch() {
	[[ -z ${WATCHER:-} ]] || { kill "$WATCHER" && wait "$WATCHER"; } 2>/dev/null || true
	WATCHER=
}

# events: sets $EVENTS to those since the last call, separated by semicolons.
events() {
	local mark=$WORK/marks/$LINES_READ
	mkdir "$mark"
	eventually grep -qF "CREATE,ISDIR $mark" "$WORK/watch.out"
	EVENTS=$(tail -n "+$((LINES_READ + 1))" "$WORK/watch.out" | grep -vF "$WORK/marks" |
		sed 's/,CLOSE / /; s| \./\(.\)| \1|' | paste -sd ';')
	LINES_READ=$(wc -l <"$WORK/watch.out")
}

# events_are EVENT...
events_are() {
	events
	same "$EVENTS" "$(IFS=';' && echo "$*")"
}

# saw EVENT: for one that nothing waits for.
saw() {
	eventually grep -qE "^${1% *}(,CLOSE)? (\./)?${1#* }\$" "$WORK/watch.out"
}

# changed PATH, created PATH: the events of a regular file.
changed() {
	echo "ATTRIB $1;MODIFY $1;CLOSE_WRITE $1"
}

created() {
	echo "CREATE $1;$(changed "$1")"
}
