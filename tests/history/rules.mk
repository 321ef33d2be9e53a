test-programs: build/tests/history/shifted_clock.so

build/tests/history/shifted_clock.so: tests/history/shifted_clock.c
	@mkdir -p $(@D)
	@$(CC) $(SOURCE_FLAGS) $(CFLAGS) $(WARNINGS) -shared -fPIC -o $@ $<

# clock_test simulates the clocks and the boot's ID, and counts the rows that a lookup reads.
$(OUT)/tests/unit/clock_test: private LDFLAGS += \
	-Wl,--wrap=clock_gettime,--wrap=sysinfo,--wrap=open64,--wrap=record_peek
