# The comparison with a plain directory is one program of several files. It shares no code with revfs.
SHADOW_OBJECTS := $(patsubst %.c,$(OUT)/objects/%.o,$(wildcard tests/model/*.c))
$(OUT)/tests/model/shadow: $(SHADOW_OBJECTS)
	@mkdir -p $(@D)
	@$(LINK) -o $@ $^

test-programs: $(OUT)/tests/model/shadow
