#!/usr/bin/env bats
# The tests' mount namespaces stay inside a chroot, and leak no mount out of it.

load ../helpers
load ../namespace

teardown() {
	namespace_end
	common_teardown
}

# In a chroot made from $WORK/root, starts a test's namespace and reads a file that only the chroot has.
# Mounts are shared, as under systemd. This itself runs in a namespace, which hides its mounts.
enter_from_chroot() {
	local name
	# On a file system of its own, so that no cleaning up can ever reach the machine's /usr.
	mount -n -t tmpfs tmpfs jail
	cp -r root jail
	cd jail || return
	[[ $1 == directory ]] || mount -n --bind root root
	for name in bin sbin lib lib64 usr etc dev proc; do
		[[ -e /$name ]] || continue
		mkdir "root/$name"
		mount -n --rbind "/$name" "root/$name"
	done
	mount -n --make-rshared /
	# shellcheck disable=SC2016 # for the inner shell
	TMPDIR=/tmp chroot root bash -ec 'source /namespace.bash
		before=$(cat /proc/self/mountinfo)
		namespace_begin
		trap "kill $NAMESPACE" EXIT
		inside cat /where
		inside ls /dev
		[[ $(cat /proc/self/mountinfo) == "$before" ]]'
}

# namespace_works_in mount|directory
namespace_works_in() {
	mkdir -p jail root/run root/tmp
	echo "the chroot" >root/where
	{ cat "$ROOT/tests/namespace.bash" && declare -f eventually; } >root/namespace.bash
	namespace_begin
	run -0 inside bash -ec "$(declare -f enter_from_chroot); enter_from_chroot $1"
	same "$output" $'the chroot\nfd\nnull\nurandom'
}

@test "a namespace works in a chroot whose root is a mount" {
	namespace_works_in mount
}

@test "a namespace works in a chroot whose root is a mere directory" {
	namespace_works_in directory
}
