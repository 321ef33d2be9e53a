# make           build build/revfs; installs nothing
# make run       install what is missing, build, mount a store under .run/, and show it at work
# make check     install what is missing, build, and run the unit tests and a smoke test of a mount
# make test      install what is missing, build, and run every test, or those in TESTS="FILE..."
# make format    reformat all C with clang-format
# make lint      the order of the layers, clang-format, clang-tidy and shellcheck
# make bench     the benchmarks, beside their peers
# make install   and uninstall, with PREFIX and DESTDIR
# make deb       a Debian package, in build/
#
# Everything built goes under build/. VARIANT=asan or VARIANT=tsan builds in a directory below it.
VERSION := 0.2.0
VARIANT ?=
OUT := build$(if $(VARIANT),/$(VARIANT))

LIBRARIES := fuse3 lmdb libprotobuf-c libxxhash libzstd libnghttp2 openssl jansson ncursesw
CFLAGS ?= -O2 -g $(if $(VARIANT),,-D_FORTIFY_SOURCE=2 -fstack-protector-strong)
LDFLAGS ?= -Wl,-z,relro,-z,now
WERROR ?= -Werror
VARIANT_FLAGS_asan := -O1 -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
VARIANT_FLAGS_tsan := -O1 -fsanitize=thread
WARNINGS := -Wall -Wextra -Wconversion -Wformat-security -Wshadow -Wstrict-prototypes \
	-Wmissing-prototypes $(WERROR)
SOURCE_FLAGS = -std=c17 -I. -isystem build/generated -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 \
	-DFUSE_USE_VERSION=312 -DREVFS_VERSION='"$(VERSION)"' $(LIBRARY_FLAGS)
LIBRARY_FLAGS := $(patsubst -I%,-isystem %,$(shell pkg-config --cflags-only-I $(LIBRARIES) 2>/dev/null))
COMPILE = $(CC) $(SOURCE_FLAGS) $(CPPFLAGS) $(CFLAGS) $(VARIANT_FLAGS_$(VARIANT)) -pthread
LINK = $(CC) $(CFLAGS) $(VARIANT_FLAGS_$(VARIANT)) -pthread $(LDFLAGS) -Wl,--as-needed
LDLIBS += $(shell pkg-config --libs $(LIBRARIES) 2>/dev/null)

PROTOS := $(shell find fs mvcc store -name '*.proto')
GENERATED := $(PROTOS:%.proto=build/generated/%.pb-c.c)
SOURCES := $(filter-out fs/cli/main.c,$(shell find fs mvcc store -name '*.c'))
OBJECTS := $(SOURCES:%.c=$(OUT)/objects/%.o) $(PROTOS:%.proto=$(OUT)/objects/%.pb-c.o)

# The goals that install packages build in a second make, which sees what was installed.
PACKAGES := .packaging/packages
BUILD = --no-print-directory $(if $(filter -j%,$(MAKEFLAGS)),,-j$(shell nproc))

.PHONY: all run check check-programs test test-programs asan-revfs tsan-revfs asan-tests asan-programs \
	format lint source-flags bench build-packages generated tools clean
.SECONDARY:
.DELETE_ON_ERROR:
all: $(OUT)/revfs

run:
	@$(PACKAGES) install build run
	@$(MAKE) $(BUILD) all
	@.packaging/demo build/revfs .run

# Without the sanitizers, so that it reuses the objects of a plain `make`.
check:
	@$(PACKAGES) install build run unit
	@$(MAKE) $(BUILD) check-programs
	@REVFS=$(abspath $(OUT)/revfs) UNIT_BUILD=$(OUT) tests/run tests/smoke.sh tests/unit/*_test.c

test:
	@$(PACKAGES) install build run manual deb unit test
	@$(MAKE) $(BUILD) test-programs
	@tests/run $(TESTS)

format:
	@$(PACKAGES) install format
	@find fs mvcc store tests -name '*.[ch]' -print0 | xargs -0 -n 40 -P $(shell nproc) clang-format -i

lint:
	@$(PACKAGES) install build unit test format lint
	@.ci/lint

bench:
	@$(PACKAGES) install build run bench
	@$(MAKE) $(BUILD) all tools build/release/build/revfs build/tests/bench/unrecorded/revfs
	@tests/bench/run.sh $(BENCH)

build-packages:
	@$(PACKAGES) require $(firstword $(CC)) $(LIBRARIES)

# From the objects, since an archive would hide a name that two of them define.
$(OUT)/revfs: $(OUT)/objects/fs/cli/main.o $(OBJECTS)
	@echo "link $@"
	@$(LINK) -o $@ $^ $(LDLIBS)

$(OUT)/librevfs.a: $(OBJECTS)
	@rm -f $@
	@$(AR) qcsT $@ $^

generated: $(GENERATED)

build/generated/%.pb-c.c: %.proto | build-packages
	@mkdir -p build/generated
	@echo "protoc-c $<"
	@protoc-c --c_out=build/generated $<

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

tools: $(TOOLS)

# A tests/DIRECTORY/rules.mk adds what its scripts need to test-programs or asan-programs.
UNITS := $(patsubst %.c,$(OUT)/%,$(wildcard tests/unit/*_test.c))
check-programs: all $(UNITS)
test-programs: all tools manual asan-tests
asan-programs: $(UNITS)

asan-revfs tsan-revfs: generated
	@$(MAKE) --no-print-directory VARIANT=$(@:-revfs=) all

asan-tests: asan-revfs
	@$(MAKE) --no-print-directory VARIANT=asan asan-programs

source-flags:
	@printf '%s\n' $(SOURCE_FLAGS)

clean:
	rm -rf build

include .packaging/rules.mk
-include $(wildcard tests/*/rules.mk)
-include $(shell find $(OUT)/objects -name '*.d' 2>/dev/null)
