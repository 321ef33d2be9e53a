#!/usr/bin/env bats
# .ci/check-layers must pass the checkout, and fail a tree that breaks any one of its rules.

load ../helpers

# A small tree that keeps every rule.
setup() {
	common_setup
	mkdir -p .ci store/engine mvcc fs
	cp "$ROOT/.ci/check-layers" .ci/
	printf '%s\n' '# lowest first' store/engine store '' mvcc fs >.ci/layers
	echo '#include <lmdb.h>' >store/engine/engine.h
	echo '#include "store/engine/engine.h"' >store/store.h
	printf '%s\n' '#include <stdio.h>' '#include "store/store.h"' >mvcc/mvcc.h
	printf '%s\n' '#include <fuse_lowlevel.h>' '#include "mvcc/mvcc.h"' >fs/fs.h
	.ci/check-layers
}

# refused MESSAGE [OBJECTS]: the check fails, and prints that and nothing else.
refused() {
	run -1 .ci/check-layers "${@:2}"
	same "$output" "$1"
}

compile() {
	local source
	for source; do
		mkdir -p "objects/${source%/*}"
		gcc -c -o "objects/${source%.c}.o" "$source"
	done
}

@test "the checkout's includes and symbols all point down" {
	"$ROOT/.ci/check-layers" build/objects
}

@test "an include that points up fails, in quotes or in angle brackets" {
	echo '#include "fs/fs.h"' >>mvcc/mvcc.h
	refused "mvcc/mvcc.h:3: includes fs/fs.h, but fs is above mvcc"
	echo ' # include <fs/fs.h>' >mvcc/mvcc.h
	refused "mvcc/mvcc.h:1: includes fs/fs.h, but fs is above mvcc"
}

@test "two directories side by side cannot include each other" {
	mkdir fs/a fs/b
	printf '%s\n' fs/a fs/b >>.ci/layers
	echo '#include "fs/b/b.h"' >fs/a/a.h
	echo '#include "fs/a/a.h"' >fs/b/b.h
	refused "fs/a/a.h:1: includes fs/b/b.h, but fs/b is above fs/a"
}

@test "a relative include fails, since it could point anywhere" {
	echo '#include "../fs/fs.h"' >mvcc/mvcc.h
	refused "mvcc/mvcc.h:1: includes ../fs/fs.h, which is not a path from the root into one of .ci/layers"
}

@test "a directory that the list lacks fails, and so does one that only the list has" {
	mkdir fs/new
	touch fs/new/new.c
	refused "fs/new: this source directory is not in .ci/layers"
	echo fs/new >>.ci/layers
	.ci/check-layers
	rm fs/new/new.c
	refused ".ci/layers: fs/new has no source files"
}

@test "libfuse outside fs fails" {
	echo '#include <fuse_lowlevel.h>' >mvcc/mvcc.h
	refused "mvcc/mvcc.h:1: includes fuse_lowlevel.h, but only fs/ may use libfuse"
}

@test "lmdb.h outside the engine fails" {
	echo '#include <lmdb.h>' >store/store.h
	refused "store/store.h:1: includes lmdb.h, but only store/engine/ may use LMDB"
}

@test "a call that goes up fails, though no include shows it" {
	echo 'void low(void) {}' >store/low.c
	echo 'void low(void); void high(void) { low(); }' >fs/high.c
	compile store/low.c fs/high.c
	.ci/check-layers objects
	echo 'void high(void); void low(void) { high(); }' >store/low.c
	compile store/low.c
	refused "store/low.o: uses high, which fs/high.o defines above it" objects
}

@test "a source that was not compiled fails the check of symbols" {
	touch store/built.c fs/unbuilt.c
	compile store/built.c
	run ! .ci/check-layers objects
	[[ $output == *fs/unbuilt.o* ]]
}
