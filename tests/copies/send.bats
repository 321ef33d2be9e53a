#!/usr/bin/env bats
# What send and receive carry, and what that costs.
# shellcheck disable=SC2016 # the scripts are for other shells

load ../helpers
load copies

setup() {
	common_setup
	mount_store
}

@test "every kind of file arrives, with its attributes, actions and past" {
	remount --xattr
	mkdir -p mnt/d/empty
	echo one >mnt/d/f
	ln mnt/d/f mnt/link
	ln -s d/f mnt/symlink
	mkfifo mnt/fifo
	mknod mnt/null c 1 3
	head -c 300000 /dev/urandom >mnt/large
	truncate -s 20M mnt/sparse
	patch_file mnt/sparse 5000000 data
	setfattr -n user.note -v text mnt/d/f
	chown 12:34 mnt/large
	touch -d '1960-01-02 03:04:05.678' mnt/d mnt/large
	echo odd >mnt/$'new\nline\xff'
	revfs -C mnt kv put bare value
	revfs -C mnt tag first
	copy_over
	copy_is_equal
	local since
	since=$(revision)

	revfs run -C mnt -m 'two steps' -- sh -c 'echo two >>link; mv d e'
	fallocate -p -o 65536 -l 131072 mnt/large
	patch_file mnt/sparse 19000000 more
	rm mnt/fifo
	revfs -C mnt undo
	revfs -C mnt tag -d first
	revfs -C mnt tag second 3
	copy_over --since "$since"
	copy_is_equal
	look
	same "$(ls old/@tag)" second
	same "$(getfattr --only-values -n user.note old/link)" text
	same "$(stat -c %h old/link) $(cat old/@bare/bare)" '2 value'
}

@test "leases, values without history and the next inode number arrive" {
	local lease gone
	lease=$(revfs -C mnt kv lease grant 600 | cut -d' ' -f2)
	gone=$(revfs -C mnt kv lease grant 700 | cut -d' ' -f2)
	revfs -C mnt kv put /leased yes --lease "$lease"
	echo 5 >mnt/@counter/c
	echo text >mnt/@inline/a
	echo text >mnt/@inline/b
	touch mnt/f
	copy_over
	rm mnt/@inline/b
	echo 2 >>mnt/@counter/c
	revfs -C mnt kv lease revoke "$gone"
	copy_over --since latest
	revfs mount "$WORK/copy" "$WORK/old" 3>&-
	same "$(ls old/@inline) $(cat old/@counter/c)" 'a 7'
	same "$(revfs -C old kv lease list)" "$(revfs -C mnt kv lease list)"
	touch old/g
	below "$(stat -c %i old/f)" "$(stat -c %i old/g)"
	revfs -C old kv lease revoke "$lease"
	[[ ! -e old/leased ]]
	leave
}

@test "a time names the same revision in the copy" {
	local n times=()
	for n in 1 2 3; do
		echo "$n" >mnt/f
		sleep 0.02
		times+=("$(date -u +%FT%T.%3NZ)")
		sleep 0.02
		copy_over --since "$n"
	done
	look
	for n in 1 2 3; do
		same "$(cat "old/@at/${times[n - 1]}/f")" "$n"
	done
}

@test "a file with very many names keeps them all" {
	touch mnt/f
	perl -e 'link "mnt/f", "mnt/n$_" or die for 1 .. 100'
	copy_over
	rm mnt/n7
	ln mnt/f mnt/last
	copy_over --since -2
	copy_is_equal
	revfs mount "$WORK/copy" "$WORK/old" 3>&-
	echo text >old/n50
	same "$(cat old/* | wc -l)" 101
	leave
}

@test "an action that goes on after the stream's end is cut there, and completed by the next" {
	mkfifo go
	head -c 3000000 /dev/urandom >mnt/large
	revfs run -C mnt -- sh -c 'echo 1 >a; read -r _ <"$WORK/go"; echo 2 >b' 3>&- &
	eventually test -e mnt/@rev/3
	revfs -C mnt send | {
		dd bs=1 count=1 status=none
		echo >go
		eventually test -e mnt/@rev/4
		cat
	} | revfs receive copy
	wait $!
	look
	same "$(revfs -C old history --json | jq -c '.[0] | [.first, .last]')" '[3,3]'
	leave
	copy_over --since 3
	copy_is_equal
}

@test "a stream costs the changes, not the store or the files" {
	local since
	mkdir mnt/d mnt/dirs
	head -c 40M /dev/urandom >mnt/d/large
	head -c 2M /dev/urandom | split -b 4096 - mnt/d/
	mkdir mnt/dirs/{1..200}
	touch mnt/dirs/{1..200}/f
	ls -l mnt/dirs >/dev/null
	echo >mnt/last
	copy_over
	copy_over --since latest
	stream_is_below 400

	patch_file mnt/d/large 20000000 edit
	echo more >>mnt/d/large
	chmod 600 mnt/d/large
	copy_over --since -3
	stream_is_below 1500

	since=$(revision)
	revfs defrag mnt
	ln mnt/d/large mnt/link
	mv mnt/d mnt/e
	copy_over --since "$since"
	stream_is_below 120000
	below "$(du -sm copy/chunks | cut -f1)" 45
	copy_is_equal
}

@test "files that grow, shrink and get holes arrive exactly" {
	local size since=1
	for size in 100 9000 70000 5000000 65536 8192 300000 0 200000; do
		truncate -s "$size" mnt/f
		patch_file mnt/f $((size / 2)) "at $size"
		fallocate -p -o 0 -l $((size / 3 + 1)) mnt/f
		head -c 70000 /dev/zero >>mnt/zeros
		((size != 65536)) || revfs defrag mnt
		copy_over --since "$since"
		since=$(revision)
	done
	copy_is_equal
	look
	diff <(stat -c %b mnt/@history/f/*) <(stat -c %b old/@history/f/*)
	truncate -s 1T mnt/f
	patch_file mnt/f 900000000000 far
	leave
	copy_over --since "$since"
	stream_is_below 70000
	look
	same "$(stat -c '%s %b' old/f)" "$(stat -c '%s %b' mnt/f)"
}

@test "a pipe fills another user's store in bounded memory" {
	head -c 200M /dev/urandom >mnt/large
	install -d -o 65534 copy
	remount
	revfs -C mnt send | as_user time -f %M revfs receive copy 2>memory
	below "$(cat memory)" 100000
	below "$(awk '$1 == "RssAnon:" { print $2 }' "/proc/$(daemon_pid)/status")" 50000
	same "$(stat -c %u copy/* | sort -u)" 65534
	echo more >>mnt/large
	revfs -C mnt send --since -1 | as_user revfs receive copy
	look
	cmp mnt/large old/large
}

@test "a stalled send holds up no save, and ends where it began" {
	head -c 3000000 /dev/urandom >mnt/large
	echo 0 >mnt/f
	remount --keep-revisions 3
	revfs -C mnt send | {
		dd bs=1 count=1 status=none
		for n in {1..20}; do echo "$n" >mnt/f; done
		revfs sync mnt >&2
		sleep 0.5
		cat
	} | revfs receive copy >answer
	same "$(cat answer)" 'revision 3'
	look
	same "$(cat old/f)" 0
	eventually test ! -e mnt/@rev/10
}

@test "a compaction that overtakes a send fails it" {
	head -c 3000000 /dev/urandom >mnt/large
	echo 1 >mnt/f
	echo 2 >mnt/f
	revfs -C mnt send 2>complaint | {
		dd bs=1 count=1 status=none
		revfs -C mnt compact latest >&2
		cat
	} >stream
	grep -q 'compacted to revision 4 meanwhile' complaint
	fails_with 'cut short' revfs receive copy <stream
}

@test "a stream that overlaps the copy adds only what is new" {
	echo 1 >mnt/f
	head -c 100000 /dev/urandom >mnt/large
	copy_over
	copy_over
	echo more >>mnt/large
	copy_over
	echo 2 >mnt/f
	copy_over --since 2
	copy_is_equal
}

@test "a backup can start a copy, and a copy can send back and send on" {
	echo 1 >mnt/f
	revfs -C mnt backup "$WORK/copy"
	echo 2 >mnt/f
	copy_over --since 2
	unmount_store
	revfs mount "$WORK/copy" "$WORK/old" 3>&-
	echo 3 >old/f
	revfs -C old send --since 3 | revfs receive store
	revfs -C old send | revfs receive third
	leave
	mount_store
	echo 4 >mnt/f
	copy_over --since 4
	copy_is_equal
	revfs receive third <stream
	revfs check third
}

@test "an empty store can be sent" {
	copy_over
	echo 1 >mnt/f
	copy_over --since 1
	copy_is_equal
}
