#!/usr/bin/env bats
# Transactions under contention. INCREMENTS sets how many each of the eight writers makes.
# shellcheck disable=SC2016 # the quoted scripts are for the inner shell

load ../helpers

WRITERS=8

# Each commit adds a line to the journal and one to both counters.
write() {
	local i
	for ((i = 0; i < $1; i++)); do
		revfs atomic -C "$MNT" --retry 20 -- sh -c '
			read -r n <left
			echo $((n + 1)) >left
			echo "$n" >>journal
			echo $((n + 1)) >d/right' || return
	done
}

# Prints the counter for each revision that it finds whole.
read_latest() {
	local left right
	until [[ -e $WORK/done ]]; do
		cd -P "$MNT/@rev/latest" && read -r left <./left && read -r right <d/right &&
			same "$left" "$right" || return
		echo "$left"
		sleep 0.01
	done
}

contend() {
	local increments=$1 writers=() writer reader before
	mkdir "$MNT/d"
	echo 0 | tee "$MNT/left" >"$MNT/d/right"
	before=$(revision)
	read_latest >"$WORK/seen" 3>&- &
	reader=$!
	for ((writer = 0; writer < WRITERS; writer++)); do
		write "$increments" 3>&- &
		writers+=($!)
	done
	for writer in "${writers[@]}"; do wait "$writer"; done
	touch "$WORK/done"
	wait "$reader"

	local total=$((WRITERS * increments))
	same "$(cat "$MNT/left") $(revision)" "$total $((before + total))"
	seq 0 $((total - 1)) | cmp - "$MNT/journal"
	(($(uniq "$WORK/seen" | wc -l) > 2))
}

@test "eight writers lose no update, and a reader never sees half a commit" {
	mount_store
	contend "${INCREMENTS:-30}"
}

@test "the daemon has no data race under that load" {
	# ThreadSanitizer cannot lay out its memory under the widest address randomisation.
	TSAN_OPTIONS="log_path=$WORK/race" setarch -R "$ROOT/build/tsan/revfs" mount "$STORE" "$MNT" \
		--foreground --keep-revisions 100 3>&- &
	daemon=$!
	eventually test -e "$MNT/@ctl"
	contend "${INCREMENTS:-15}"
	unmount_store
	status=0
	wait "$daemon" || status=$?
	same "$(cat "$WORK"/race.* 2>/dev/null)" ''
	same "$status" 0
}
