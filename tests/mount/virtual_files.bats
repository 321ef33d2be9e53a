#!/usr/bin/env bats
# Virtual files read the same through every program, on every kind of mount.

load ../helpers

# Renames give a log of some 2.7 MB, more than a reader keeps, in few system calls.
setup() {
	common_setup
	mount_store
	cd "$MNT" || return
	local long i
	printf -v long '%0200d' 0
	mkdir "$long.0"
	touch "$long.0"/{1..99}
	for i in {1..55}; do mv "$long.$((i - 1))" "$long.$i"; done
	seq 3000 >@inline/numbers
	echo 7 >@counter/n
}

# reads_alike FILE: as plain read(2) gives it.
reads_alike() {
	local plain=$WORK/plain command
	dd if="$1" of="$plain" status=none
	[[ -s $plain ]]
	for command in cat 'busybox cat' 'head -n 3' 'head -c 70000' 'head -n -2' 'tail -n 3' \
		'tail -c 10' 'tail -n +2' 'tail -n 4500' 'busybox tail -n 3' 'grep -n 7' 'wc -c' 'wc -l'; do
		$command <"$1" >"$WORK/got"
		$command <"$plain" | cmp - "$WORK/got"
	done
	busybox cat "$1" | cmp - "$plain"
	busybox cp "$1" "$WORK/got"
	cmp "$WORK/got" "$plain"
	cp "$1" "$WORK/got"
	cmp "$WORK/got" "$plain"
	same "$(stat -c %s "$1")" "$(stat -c %s "$plain")"
	bash -c 'for _ in {1..200}; do IFS= read -r line && printf "%s\n" "$line"; done; cat' <"$1" |
		cmp - "$plain"
}

all_read_alike() {
	reads_alike @log
	same "$(wc -l <"$WORK/plain")" 11100
	reads_alike @inline/numbers
	seq 3000 | cmp - "$WORK/plain"
	reads_alike @counter/n
	same "$(busybox cat @ctl | head -n 1)" "revision 156"
	same "$(tail -n 1 @ctl)" "pid $(daemon_pid)"
	busybox cat @metrics >"$WORK/metrics"
	grep -q '^revfs_fuse_requests_total{kind="other"} [0-9]*$' "$WORK/metrics"
}

@test "virtual files read alike, and can be copied into the mount" {
	all_read_alike
	cp @log copy
	head -n 11100 @log | cmp - copy
	cat @inline/numbers >copy
	seq 3000 | cmp - copy
}

@test "virtual files read alike when the kernel checks permissions" {
	remount --allow-other
	all_read_alike
}

@test "virtual files read alike on a read-only mount" {
	remount --read-only
	all_read_alike
	same "$(timeout 20 cat @watch)" ""
}

@test "a read of @log is short only at its end" {
	local size
	size=$(stat -c %s @log)
	same "$(dd if=@log of=/dev/null bs=100003 2>&1 | head -n 1)" "$((size / 100003))+1 records in"
}

@test "a reader of @log that compaction overtakes gets an error, never a gap" {
	cp @log "$WORK/whole"
	exec 7<@log
	dd bs=100 count=1 status=none <&7 >"$WORK/got"
	echo compact latest >@ctl
	run -1 bash -c "dd status=none <&7 >>'$WORK/got'"
	[[ $output == *"out of range"* ]]
	exec 7<&-
	cmp -n "$(stat -c %s "$WORK/got")" "$WORK/got" "$WORK/whole"
}
