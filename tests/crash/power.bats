#!/usr/bin/env bats
# Power loss, from a record of the daemon's writes and flushes. IMAGES sets how many crash images.

load ../helpers
load campaign

setup() {
	common_setup
	small_disk 48M disk # which gets small log segments
	cd disk || return
}

# notices_without KIND: the campaign stops at the first image that goes wrong.
notices_without() {
	run -1 campaign power 2000 "$1"
	[[ $output == *", after event "* ]]
	report echo "$output"
}

@test "every crash image recovers all that was promised" {
	report campaign power "${IMAGES:-75}"
}

@test "the power test fails when the log is not flushed" {
	notices_without log
}

@test "the power test fails when the data files are not flushed" {
	notices_without data
}

@test "the power test fails when LMDB's meta page is not flushed" {
	notices_without meta
}

@test "the power test fails when directories are not flushed" {
	notices_without directory
}
