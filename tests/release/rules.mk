# Apart from `make test`, which must also work in a copy of the source that has no git history.
.PHONY: test-release
test-release:
	@$(PACKAGES) install build run test
	@$(MAKE) $(BUILD) all tools build/release/build/revfs
	@tests/run tests/release/*.bats
