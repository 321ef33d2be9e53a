#!/usr/bin/env bats
# One failing call after another. STRIDE=1 strikes every call, where the default takes a sample.

load ../helpers
load campaign

setup() {
	common_setup
	small_disk 1G disk
	cd disk || return
}

@test "a failed allocation ends in an error and a sound store" {
	report shimmed campaign faults "${STRIDE:-41}" allocation
}

@test "an I/O error ends in an error and a sound store" {
	report shimmed campaign faults "${STRIDE:-11}" io
}

@test "a call that finds the disk full ends in an error and a sound store" {
	report shimmed campaign faults "${STRIDE:-23}" full
}

@test "a disk that fails for good leaves a sound store" {
	report shimmed campaign faults "${STRIDE:-23}" dead
}

@test "a kill before any call on the store's files leaves a sound store" {
	report shimmed campaign faults "${STRIDE:-23}" kill
}

@test "a failed allocation in a daemon ends in an error and a sound store" {
	report campaign mount-faults "${STRIDE:-101}" allocation
}

@test "after a failed write or flush a mount refuses writes, serves reads and says why" {
	report campaign mount-faults "${STRIDE:-13}" io
}
