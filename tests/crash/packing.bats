#!/usr/bin/env bats
# Faults and power loss while a store is upgraded, packed and indexed. STRIKES sets how many of each.

load ../helpers
load campaign

setup() {
	common_setup
	small_disk 200M disk
	cd disk || return
}

strike_in_every_way() {
	for fault in kill io full dead allocation; do
		report shimmed campaign packing "${STRIKES:-$1}" "$fault"
	done
	report campaign packing "${STRIKES:-$(($1 * 3))}" power
}

@test "an interrupted upgrade from format 1 changes nothing, and goes through the next time" {
	tar -xJf "$ROOT/tests/format/1.tar.xz" local
	mv local sample
	strike_in_every_way 5
}

@test "interrupted packing changes nothing, and goes through the next time" {
	strike_in_every_way 3
}
