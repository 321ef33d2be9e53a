test-programs: build/tests/hangs/no_resend.so

build/tests/hangs/no_resend.so: tests/hangs/no_resend.c
	@mkdir -p $(@D)
	@$(CC) $(SOURCE_FLAGS) $(CFLAGS) $(WARNINGS) -shared -fPIC -o $@ $<
