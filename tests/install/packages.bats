#!/usr/bin/env bats
# Which packages .packaging/packages asks for, given what dpkg says is installed.

load ../helpers

# A package database of the test's own, and an apt-get that only records its arguments.
setup() {
	common_setup
	mkdir bin database
	printf '#!/bin/sh\necho "$*" >>"%s/asked"\n' "$WORK" >bin/apt-get
	chmod +x bin/apt-get
	: >database/status
}

# record PACKAGE STATUS [PROVIDES]
record() {
	printf '%s\n' "Package: $1" "Status: install ok $2" "Version: 1" "Architecture: all" \
		"Maintainer: none" "Description: none" ${3:+"Provides: $3"} "" >>database/status
}

install_group() {
	DPKG_ADMINDIR=$WORK/database PATH=$WORK/bin:$PATH "$ROOT/.packaging/packages" install "$1"
}

@test "a package is not asked for when an installed one provides it" {
	record fuse3 installed
	record diffutils-static installed "other, diffutils (= 1)"
	run -0 install_group run
	[[ -z $output && ! -e asked ]]
}

@test "a package is asked for when it, or what provides it, was removed" {
	record fuse3 config-files
	record diffutils-static config-files diffutils
	run -0 install_group run
	same "$output" "Installing the missing packages: diffutils fuse3"
	grep -q ' install .* diffutils fuse3$' asked
}
