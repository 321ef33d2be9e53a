# A second process that keeps a file open or mapped; tests/mount/tools/holder.c has its commands.
# The shell cannot do that itself, since each child that it starts would flush the file.
# shellcheck shell=bash

holder_start() {
	mkfifo "$WORK/.holder-in" "$WORK/.holder-out"
	(cd / && exec "$TOOLS/mount/tools/holder") <"$WORK/.holder-in" >"$WORK/.holder-out" 3>&- &
	HOLDER=$!
	exec 8>"$WORK/.holder-in" 9<"$WORK/.holder-out"
	rm "$WORK/.holder-in" "$WORK/.holder-out"
}

# Ends it without a word, as a program that never closes its files ends.
holder_stop() {
	[[ -n ${HOLDER:-} ]] || return 0
	kill -KILL "$HOLDER"
	wait "$HOLDER" 2>/dev/null || true
	exec 8>&- 9<&-
	HOLDER=
}

# holder_answers ANSWER COMMAND [ARGUMENT...]
holder_answers() {
	local answer
	[[ -n ${HOLDER:-} ]] || holder_start
	echo "${*:2}" >&8
	read -r -t 60 -u 9 answer
	same "${*:2}: $answer" "${*:2}: $1"
}

# holder COMMAND [ARGUMENT...]: it must succeed.
holder() {
	holder_answers ok "$@"
}
