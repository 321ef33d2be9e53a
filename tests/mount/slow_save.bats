#!/usr/bin/env bats
# This waits half a minute, so it has a file to itself.

load ../helpers

@test "a file that stays open and changed is saved" {
	mount_store
	exec 7>"$MNT/log"
	echo first >&7
	same "$(revision)" 1
	PATIENCE=90
	until [[ -e $MNT/@rev/2/log ]] || ((--PATIENCE == 0)); do sleep 1; done
	same "$(cat "$MNT/@rev/2/log")" first
	exec 7>&-
	same "$(revision)" 2
}
