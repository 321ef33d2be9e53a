test-programs: build/tests/history/shifted_clock.so

build/tests/history/shifted_clock.so: tests/history/shifted_clock.c
	@mkdir -p $(@D)
	@$(CC) $(SOURCE_FLAGS) $(CFLAGS) $(WARNINGS) -shared -fPIC -o $@ $<
