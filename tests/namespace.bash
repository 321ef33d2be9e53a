# A mount namespace for one test, in which it may replace /dev/fuse, /sbin and /etc/fuse.conf
# without touching the machine's. It needs root. Call namespace_end in the teardown.
# shellcheck shell=bash

# Starts it with an empty /run, a /dev that has no fuse, and no revfs mount but the test's own.
namespace_begin() {
	[[ $EUID == 0 ]] || { echo "this test needs root" >&2 && return 1; }
	# Its copies of other tests' mounts would keep their daemons alive.
	# shellcheck disable=SC2016 # for the inner shell
	unshare --mount --propagation private bash -ec '
		findmnt --list -n -t fuse.revfs -o TARGET | tac | while read -r target; do
			[[ $target == "$WORK"/* ]] ||
				umount --lazy --no-canonicalize "$target" 2>/dev/null || true
		done
		mount -n -t tmpfs -o mode=755 tmpfs /run
		mount -n -t tmpfs -o mode=755,dev tmpfs /dev
		mknod -m 666 /dev/null c 1 3
		mknod -m 666 /dev/urandom c 1 9
		ln -s /proc/self/fd /dev/fd
		: >namespace-ready
		exec sleep 600' 3>&- &
	NAMESPACE=$!
	eventually test -e namespace-ready
	rm namespace-ready
}

# inside COMMAND...
inside() {
	nsenter --target "$NAMESPACE" --mount env --chdir="$PWD" "$@" 3>&-
}

# user_inside COMMAND...: as_user, in the namespace.
user_inside() {
	inside bash -c "$(declare -f as_user)"'; as_user "$@"' bash "$@"
}

# namespace_fuse MODE
namespace_fuse() {
	inside mknod -m "$1" /dev/fuse c 10 229
}

namespace_end() {
	[[ -n ${NAMESPACE:-} ]] || return 0
	cd / || return
	# shellcheck disable=SC2016 # for the inner shell
	inside bash -c 'source "$ROOT/tests/mounts.bash"; end_mounts_under "$WORK"'
	kill "$NAMESPACE"
	wait "$NAMESPACE" || true
}
