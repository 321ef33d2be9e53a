#!/usr/bin/env bats
# Writing far into a file that is all holes once left reference counts too high. make-surplus made
# the archive of such stores.

load ../helpers

unpack() {
	tar --extract --no-same-owner --file "$ROOT/tests/format/surplus.tar.xz"
}

@test "writing far into a file of holes leaves a sound store" {
	mount_store
	for size in 5M 300M 20G 1023G; do
		truncate -s $size "$MNT/$size"
		echo x >>"$MNT/$size"
	done
	unmount_store
	revfs check "$STORE"
}

@test "check says that mounting mends counts that are too high, and mounting does" {
	unpack
	for STORE in "$WORK/store" "$WORK/backup"; do
		fails_with 'mounting it for writing mends' revfs check "$STORE"
		fails_with '"mounting_mends":true' revfs check --json "$STORE"
		mount_store
		same "$(status_of alarm) $(tail -qc 2 "$MNT"/{compacted,far,near} | xargs)" 'none x x x'
		cmp -n 1M "$MNT/@rev/4/far" /dev/zero
		unmount_store
		revfs check "$STORE"
	done
}

@test "a mount that is killed straight after the mending leaves a store that the next one mends" {
	unpack
	mount_store
	kill -KILL "$(daemon_pid)"
	mount_store
	unmount_store
	revfs check "$STORE"
}

@test "a read-only mount leaves the counts alone" {
	unpack
	mount_store --read-only
	unmount_store
	fails_with 'mounting it for writing mends' revfs check "$STORE"
}

@test "with other damage, check does not promise that mounting mends the store" {
	unpack
	printf damage | dd of="$STORE/chunks" conv=notrunc status=none
	fails_with 'is damaged' revfs check "$STORE"
	mount_store
	unmount_store
	fails_with 'is damaged' revfs check "$STORE"
}
