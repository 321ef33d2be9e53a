# store_faults_test makes each of these calls fail in turn.
$(OUT)/tests/unit/store_faults_test: private LDFLAGS += \
	-Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=fdatasync,--wrap=pwrite64

# keyspace_faults_test makes each allocation fail in turn.
$(OUT)/tests/unit/keyspace_faults_test: private LDFLAGS += \
	-Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc
