# The campaigns of tests/crash, and the library that they preload into the program under test.
CAMPAIGN_OBJECTS := $(patsubst %.c,$(OUT)/objects/%.o,$(wildcard tests/crash/campaign/*.c))

$(OUT)/tests/crash/campaign: $(CAMPAIGN_OBJECTS) $(OUT)/librevfs.a | build/tests/crash/shim.so \
	build/tests/history/shifted_clock.so
	@mkdir -p $(@D)
	@$(LINK) -o $@ $^ $(LDLIBS)

build/tests/crash/shim.so: $(wildcard tests/crash/shim/*)
	@mkdir -p $(@D)
	@$(CC) $(SOURCE_FLAGS) $(WARNINGS) -O2 -g -fPIC -shared -pthread -o $@ $(filter %.c,$^)

test-programs: $(OUT)/tests/crash/campaign
