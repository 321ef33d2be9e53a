#!/usr/bin/env bats
# kill -9 at random moments. KILLS sets how many.

load ../helpers
load campaign

@test "kill -9 loses nothing that was acknowledged or shown, and check passes" {
	report campaign kills "${KILLS:-40}"
}
