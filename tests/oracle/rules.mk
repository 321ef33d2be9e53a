# The oracle is one program of several files.
ORACLE_OBJECTS := $(patsubst %.c,$(OUT)/objects/%.o,$(wildcard tests/oracle/*.c))
$(OUT)/tests/oracle/oracle: $(ORACLE_OBJECTS) $(OUT)/librevfs.a
	@mkdir -p $(@D)
	@$(LINK) -o $@ $^ $(LDLIBS)

test-programs: $(OUT)/tests/oracle/oracle
