#!/usr/bin/env bats
# tests/run must not take a broken test for a passing one.

load ../helpers

setup() {
	common_setup
	mkdir -p tests/unit build/asan/tests/unit
	cp "$ROOT"/tests/{run,mounts.bash,disks.bash} tests/
}

# unit NAME SCRIPT: stands in for a cmocka program.
unit() {
	touch "tests/unit/$1_test.c"
	printf '#!/bin/sh\n%s\n' "$2" >"build/asan/tests/unit/$1_test"
	chmod +x "build/asan/tests/unit/$1_test"
}

@test "passing tests are counted across programs" {
	unit one 'echo 1..2; echo ok 1 - a; echo ok 2 - b'
	unit two 'echo 1..1; echo ok 1 - c'
	run -0 tests/run 3>&-
	same "${lines[-1]}" "3 passed, 0 failed"
}

@test "a failure, a skip, a crash, a leak, an empty program and a missing one each count" {
	unit fails 'echo 1..1; echo not ok 1 - a; echo the reason; exit 1'
	unit skips 'echo 1..1; echo "ok 1 - a # skip"'
	unit stops 'echo 1..2; echo ok 1 - a'
	unit leaks 'echo 1..1; echo ok 1 - a; exit 23'
	unit empty 'echo 1..0'
	touch tests/unit/unbuilt_test.c
	run -1 tests/run 3>&-
	same "${lines[-1]}" "2 passed, 6 failed"
	[[ $output == *"the reason"* ]]
}

@test "a test that hangs is ended and counted" {
	unit hangs 'exec sleep 600'
	TEST_TIMEOUT=1 run -1 tests/run 3>&-
	[[ $output == *"timed out after 1 s"*"0 passed, 1 failed" ]]
}

@test "no test at all is a failure" {
	run -1 tests/run 3>&-
}
