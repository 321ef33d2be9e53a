# tests/mount/txn_load.bats runs the daemon under ThreadSanitizer.
test-programs: tsan-revfs

# keyspace_faults_test makes each allocation fail in turn.
$(OUT)/tests/unit/keyspace_faults_test: private LDFLAGS += \
	-Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc
