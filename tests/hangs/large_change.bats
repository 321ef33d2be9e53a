#!/usr/bin/env bats
# A large change that a frozen disk stops between two of its batches.
# shellcheck disable=SC2016 # for the inner shells

load ../helpers
load hangs

# Each record of top/a is large, so that moving them all is more than the store's backlog holds.
setup() {
	common_setup
	mount_on_disk --xattr
	mkdir -p mnt/top/a
	touch mnt/top/a/{1..1200}
	setfattr -n user.large -v "$(printf '%060000d' 0)" mnt/top/a/*
	BEFORE=$(revision)
}

@test "reads go on during a rename, and changes wait in order behind a last close" {
	local mover writer
	exec 5>mnt/f
	echo first >&5
	revfs sync mnt
	echo second >&5
	freeze
	exec 6>&5 5>&-
	waiting sh -c 'exec mv mnt/top/a mnt/top/b 6>&-'
	mover=$CLIENT
	answers sh -c 'exec cat mnt/top/a/1 mnt/f 6>&-'
	same "$(<output)" $'first\nsecond'
	exec 6>&-
	waiting sh -c 'echo third >mnt/f'
	writer=$CLIENT
	killable mkdir mnt/top/a/never
	thaw
	ends_with 0 "$mover"
	ends_with 0 "$writer"
	same "$(revision)" $((BEFORE + 4))
	[[ -e mnt/@rev/$((BEFORE + 2))/top/b/1200 && ! -e mnt/top/b/never ]]
	same "$(cat "mnt/@rev/$((BEFORE + 3))/f")" $'first\nsecond'
	same "$(cat mnt/f)" third
}

@test "a rename or a restore that is killed halfway leaves nothing" {
	freeze
	killable mv mnt/top/a mnt/top/b
	thaw
	same "$(ls mnt/top)" a
	same "$(revision)" "$BEFORE"
	rm -r mnt/top
	revfs sync mnt
	freeze
	killable revfs restore "$BEFORE" mnt
	thaw
	echo new >mnt/f
	same "$(ls mnt)" f
	same "$(revision)" $((BEFORE + 1203))
	unmount_store
	revfs check "$STORE"
}
