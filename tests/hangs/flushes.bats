#!/usr/bin/env bats
# Which thread flushes for an fsync, and what the others do meanwhile.

load ../helpers
load hangs

FSLOAD=$TOOLS/bench/tools/fsload

# wakeups_of NAME: how often the daemon's thread of that name has gone to sleep.
wakeups_of() {
	local task
	task=$(grep -lx "$1" "/proc/$(daemon_of "$MNT")"/task/*/comm)
	awk '$1 == "voluntary_ctxt_switches:" { print $2 }' "${task%comm}status"
}

@test "a lone writer's fsyncs are flushed by the thread that read them" {
	mount_store
	local before=$SECONDS
	"$FSLOAD" putsync "$MNT" 1000
	# It confirms the latest revision four times a second, and may serve an fsync that meets that.
	(($(wakeups_of syncer) < 100 + 40 * (SECONDS - before)))
}

@test "an fsync that stalls its own flush can be killed, and holds up no other request" {
	mount_on_disk
	"$FSLOAD" putsync "$MNT" 10
	freeze
	waiting dd if=/dev/zero of=mnt/g bs=1 count=1 conv=fsync
	local writer=$CLIENT
	answers dd if=mnt/f iflag=direct status=none
	same "$(<output)" old
	kill -KILL "$writer"
	ends_with 137 "$writer"
	waiting sync mnt/g
	thaw
	ends_with 0 "$CLIENT"
}

@test "SIGTERM frees the mountpoint while the thread that read an fsync is stalled in its flush" {
	loop_disk "$WORK/disk" 600M
	STORE=$WORK/disk/store
	start revfs mount -f "$STORE" "$MNT"
	local daemon=$CLIENT
	eventually test -e mnt/@ctl
	"$FSLOAD" putsync "$MNT" 10
	freeze
	waiting dd if=/dev/zero of=mnt/g bs=1 count=1 conv=fsync
	kill -TERM "$daemon"
	ends_with 1 "$CLIENT"
	eventually same_mounts "$MNT" ""
	thaw
	ends_with 0 "$daemon"
	mount_store
	same "$(stat -c %s mnt/g)" 1
}

@test "an fsync does not wait for ever for writers that have left, and all that they saved is kept" {
	mount_store
	"$FSLOAD" putsync "$MNT" 800 256 16
	answers dd if=/dev/zero of=mnt/last bs=1 count=1 conv=fsync
	kill -KILL "$(daemon_of "$MNT")"
	umount --lazy --no-canonicalize "$MNT"
	mount_store
	"$FSLOAD" get "$MNT" 800
	same "$(stat -c %s mnt/last)" 1
}
