#!/usr/bin/env bats
# Work that would take hours ends with its caller, or with the mount.

load ../helpers
load hangs

setup() {
	common_setup
	mount_store
	DAEMON=$(daemon_pid)
	truncate -s 1T mnt/huge
}

# Without the packer's, which works when it sees fit.
processor_ticks() {
	local packer
	packer=$(grep -ls packer "/proc/$DAEMON"/task/*/comm || true)
	awk 'NR == 1 { all = $14 + $15 } NR == 2 { print all - $14 - $15 }' "/proc/$DAEMON/stat" "${packer%comm}stat"
}

daemon_is_idle() {
	local before
	before=$(processor_ticks)
	sleep 0.5
	same "$(processor_ticks)" "$before"
}

@test "a hash ends when its command or its writer is killed" {
	killable revfs -C mnt hash
	eventually daemon_is_idle
	killable sh -c 'echo hash >mnt/@ctl'
	eventually daemon_is_idle
	answers revfs unmount mnt
}

@test "a hash or a compaction that waits behind a hash can be abandoned" {
	waiting revfs -C mnt hash
	first=$CLIENT
	killable sh -c 'echo hash >mnt/@ctl'
	killable sh -c 'echo compact 2 >mnt/@ctl'
	kill -KILL "$first"
	eventually daemon_is_idle
	answers revfs unmount mnt
}

@test "a sort by value ends when its command is killed" {
	truncate -s 1T mnt/huger
	killable revfs -C mnt kv get / --prefix --sort-by VALUE --keys-only
	eventually daemon_is_idle
}

@test "SIGTERM ends a hash and a sort that are still wanted, and tells their callers" {
	truncate -s 1T mnt/huger
	waiting revfs -C mnt hash
	waiting sh -c 'echo hash >mnt/@ctl'
	waiting revfs -C mnt kv get / --prefix --sort-by VALUE --keys-only
	kill -TERM "$DAEMON"
	eventually is_gone "$DAEMON"
	for each in "${STARTED[@]}"; do
		ends_with 1 "$each"
	done
}

@test "stat of a generated file stops counting when its caller is killed" {
	mkdir mnt/a
	(cd mnt/a && seq 5000 | xargs touch)
	for _ in $(seq 50); do
		mv mnt/a mnt/b
		mv mnt/b mnt/a
	done
	revfs -C mnt defrag
	before=$(processor_ticks)
	stat mnt/@log
	whole=$(($(processor_ticks) - before))

	before=$(processor_ticks)
	start stat mnt/@log
	eventually is_in_request "$CLIENT"
	kill -KILL "$CLIENT"
	ends_with 137 "$CLIENT"
	eventually daemon_is_idle
	(($(processor_ticks) - before < whole / 2))
}
