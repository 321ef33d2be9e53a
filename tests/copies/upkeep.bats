#!/usr/bin/env bats
# Packing, thinning and purging a copy that goes on receiving.

load ../helpers
load copies

setup() {
	common_setup
	mount_store
}

# leased_key MOUNT KEY: puts a key under a lease of two seconds.
leased_key() {
	revfs -C "$1" kv put "$2" held --lease "$(revfs -C "$1" kv lease grant 2 | cut -d' ' -f2)"
}

@test "a copy can be purged, compacted and packed between streams" {
	local command since
	head -c 200000 /dev/urandom >mnt/large
	echo hunter2 >mnt/secret
	rm mnt/secret
	copy_over
	for command in 'purge --yes secret' 'purge --yes large' 'compact latest' defrag; do
		# shellcheck disable=SC2086 # it is several words
		tend $command
		since=$(revision)
		echo more >>mnt/large
		copy_over --since "$since"
		look
		same_tree
		leave
	done
	run ! grep -r hunter2 copy
	tend compact latest
	echo more >>mnt/large
	copy_over
	look
	same_tree
}

@test "the sender's leases end in a copy only once that has made a revision" {
	leased_key mnt /session
	copy_over
	revfs mount "$WORK/copy" "$WORK/old" 3>&-
	local own
	own=$(revfs -C old kv lease grant 2 | cut -d' ' -f2)
	eventually test ! -e "old/@lease/$own"
	same "$(cat old/session)" held
	leave
	cp -a copy moved
	revfs mount "$WORK/moved" "$WORK/new" 3>&-
	echo mine >new/f

	eventually test ! -e mnt/session
	copy_over --since 2
	copy_is_equal
	eventually test ! -e new/session
}

@test "a stream that builds on a version that only the copy has purged names a way out" {
	head -c 200000 /dev/urandom >mnt/large
	revfs -C mnt tag copied
	echo 3 >>mnt/large
	copy_over
	echo 4 >>mnt/large
	revfs -C mnt compact 4
	cp -a copy unpurged
	tend purge --yes large
	revfs -C mnt send --since copied >stream
	fails_with 'send without --since once the sender has dropped it too' revfs receive copy <stream
	mv stream overlapping
	revfs -C mnt purge --yes large
	copy_over
	look
	same_tree
	leave

	# The tag, which the copy has too, keeps the version through a compaction.
	rm -r copy && mv unpurged copy
	tend compact latest
	revfs receive copy <overlapping
	look
	same_tree
}

@test "a copy that was given other patterns takes a whole stream" {
	revfs -C mnt exclude '*.db'
	echo 2 >mnt/f
	copy_over
	tend exclude f
	echo 3 >mnt/f
	revfs -C mnt send --since 2 >stream
	fails_with 'other files than the sender does; send without --since' revfs receive copy <stream
	copy_over
	look
	same "$(revfs -C old exclude) $(cat old/f)" '*.db 3'
}

@test "a copy that root has looked after is still its owner's" {
	echo 2 >mnt/f
	install -d -o 65534 -g 65534 copy
	revfs -C mnt send | as_user revfs receive copy
	rm copy/reserve
	revfs mount "$WORK/copy" "$WORK/old" 3>&-
	revfs -C old defrag
	same "$(stat -c %u:%g copy/* | sort -u)" "$(stat -c %u:%g copy/format)"
	leave
	echo 3 >mnt/f
	same "$(revfs -C mnt send --since 2 | as_user revfs receive copy)" 'revision 3'
}
