#!/usr/bin/env bats
# Mixed load for a long time. ROUNDS and PAUSE_MS, which follows each round, set how long.

load ../helpers
load campaign

@test "under --keep-revisions memory, descriptors and disk level off" {
	report campaign soak "${ROUNDS:-300}" "${PAUSE_MS:-5}"
}
