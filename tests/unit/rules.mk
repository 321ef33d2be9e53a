# store_faults_test makes each of these calls fail in turn.
$(OUT)/tests/unit/store_faults_test: private LDFLAGS += \
	-Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=fdatasync,--wrap=pwrite64 \
	-Wl,--wrap=pwritev64

# store_stall_test makes these calls wait, or find the disk full.
$(OUT)/tests/unit/store_stall_test: private LDFLAGS += \
	-Wl,--wrap=pwrite64,--wrap=pwritev64,--wrap=fdatasync,--wrap=fsync,--wrap=sync_file_range \
	-Wl,--wrap=fallocate64,--wrap=posix_fallocate64,--wrap=ftruncate64

# keyspace_faults_test makes each allocation fail in turn.
$(OUT)/tests/unit/keyspace_faults_test: private LDFLAGS += \
	-Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc

# dropping_model_test lets hours pass.
$(OUT)/tests/unit/dropping_model_test: private LDFLAGS += -Wl,--wrap=clock_gettime,--wrap=sysinfo
