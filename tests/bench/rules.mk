# The released program, which the benchmarks run beside this one. Its tools write its own format.
RELEASE_COMMIT := 9225929

build/release/build/revfs:
	@git cat-file -e '$(RELEASE_COMMIT)^{commit}' || { \
		echo "the release is built from commit $(RELEASE_COMMIT), so this needs a full clone" >&2; \
		exit 1; }
	@mkdir -p build/release
	@git archive $(RELEASE_COMMIT) | tar -x -C build/release
	@$(MAKE) --no-print-directory -C build/release VARIANT= \
		build/tests/bench/tools/fill_files build/tests/bench/tools/fill_history
	@$(MAKE) --no-print-directory -C build/release VARIANT= all

$(OUT)/tests/bench/unrecorded/revfs: $(OUT)/objects/tests/bench/unrecorded/no_actions.o \
		$(OUT)/objects/fs/cli/main.o $(OBJECTS)
	@mkdir -p $(@D)
	@$(LINK) -Wl,--wrap=authors_identify -o $@ $^ $(LDLIBS)
