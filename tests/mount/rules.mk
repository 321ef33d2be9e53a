# tests/mount/txn_load.bats runs the daemon under ThreadSanitizer.
test-programs: tsan-revfs
