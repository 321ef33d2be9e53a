# Everything built goes under build/. VARIANT=asan or VARIANT=tsan builds in a directory below it.
VERSION := 0.1.0
VARIANT ?=
OUT := build$(if $(VARIANT),/$(VARIANT))

LIBRARIES := fuse3 lmdb libprotobuf-c libxxhash libzstd libnghttp2 openssl jansson
CFLAGS ?= -O2 -g
VARIANT_FLAGS_asan := -O1 -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
VARIANT_FLAGS_tsan := -O1 -fsanitize=thread
WARNINGS := -Wall -Wextra -Wconversion -Werror -Wshadow -Wstrict-prototypes -Wmissing-prototypes
SOURCE_FLAGS = -std=c17 -I. -isystem build/generated -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 \
	-DFUSE_USE_VERSION=312 -DREVFS_VERSION='"$(VERSION)"' $(LIBRARY_FLAGS)
LIBRARY_FLAGS := $(patsubst -I%,-isystem %,$(shell pkg-config --cflags $(LIBRARIES) 2>/dev/null))
COMPILE = $(CC) $(SOURCE_FLAGS) $(CPPFLAGS) $(CFLAGS) $(VARIANT_FLAGS_$(VARIANT)) -pthread
LINK = $(CC) $(CFLAGS) $(VARIANT_FLAGS_$(VARIANT)) -pthread $(LDFLAGS) -Wl,--as-needed
LDLIBS += $(shell pkg-config --libs $(LIBRARIES) 2>/dev/null)

PROTOS := $(shell find fs mvcc store -name '*.proto')
GENERATED := $(PROTOS:%.proto=build/generated/%.pb-c.c)
SOURCES := $(filter-out fs/cli/main.c,$(shell find fs mvcc store -name '*.c'))
OBJECTS := $(SOURCES:%.c=$(OUT)/objects/%.o) $(PROTOS:%.proto=$(OUT)/objects/%.pb-c.o)

.PHONY: all clean
.SECONDARY:
.DELETE_ON_ERROR:
all: $(OUT)/revfs

$(OUT)/revfs: $(OUT)/objects/fs/cli/main.o $(OUT)/librevfs.a
	$(LINK) -o $@ $(shell sed -n 's/^const struct command \(command_[a-z]*\) =.*/-u \1/p' fs/cli/*.c) $^ $(LDLIBS)

$(OUT)/librevfs.a: $(OBJECTS)
	@rm -f $@
	@$(AR) qcsT $@ $^

build/generated/%.pb-c.c: %.proto
	@mkdir -p build/generated
	protoc-c --c_out=build/generated $<

$(OUT)/objects/%.pb-c.o: build/generated/%.pb-c.c | $(GENERATED)
	@mkdir -p $(@D)
	@$(COMPILE) -c -o $@ $<

$(OUT)/objects/%.o: %.c $(GENERATED)
	@mkdir -p $(@D)
	@echo "cc $<"
	@$(COMPILE) $(WARNINGS) -MMD -MP -c -o $@ $<

# Each tests/unit/NAME_test.c is one cmocka program; the other files there are shared support.
UNIT_SUPPORT := $(filter-out %_test.c,$(wildcard tests/unit/*.c))
$(OUT)/tests/unit/%_test: $(OUT)/objects/tests/unit/%_test.o $(OUT)/libunit.a $(OUT)/librevfs.a
	@mkdir -p $(@D)
	@$(LINK) -o $@ $^ $(LDLIBS) -lcmocka

$(OUT)/libunit.a: $(UNIT_SUPPORT:%.c=$(OUT)/objects/%.o)
	@rm -f $@
	@$(AR) qcsT $@ $^

# Each tests/DIRECTORY/tools/NAME.c is one program that the scripts beside it run.
TOOLS := $(patsubst %.c,$(OUT)/%,$(wildcard tests/*/tools/*.c))
$(TOOLS): $(OUT)/%: $(OUT)/objects/%.o $(OUT)/librevfs.a
	@mkdir -p $(@D)
	@$(LINK) -o $@ $^ $(LDLIBS) -lm

clean:
	rm -rf build

-include $(wildcard tests/*/rules.mk)
-include $(shell find $(OUT)/objects -name '*.d' 2>/dev/null)
