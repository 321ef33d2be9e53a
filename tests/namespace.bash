# A mount namespace for one test, in which it may replace /dev/fuse, /sbin and /etc/fuse.conf
# without touching the machine's. It needs root. Call namespace_end in the teardown.
# shellcheck shell=bash

# Unmounts the copies of other tests' mounts, which would keep their daemons alive. A shared copy
# stays: it goes with its original, and unmounting it would unmount the original.
namespace_drop_copies() {
	local propagation target
	findmnt --list -n -t fuse.revfs -o PROPAGATION,TARGET | tac | while read -r propagation target; do
		[[ $target == "$WORK"/* || $propagation == shared* ]] ||
			umount --lazy --no-canonicalize "$target" 2>/dev/null || true
	done
}

# Runs in the new namespace, and keeps it alive.
namespace_hold() {
	if ! mountpoint -q /; then
		# Only a mount can be made private, and the root of this chroot is a mere directory. So
		# go on in a bind mount of it, made below /proc, which is a mount in any chroot.
		namespace_drop_copies
		mount -n --make-rprivate /proc
		mount -n --rbind / /proc/fs
		exec chroot /proc/fs env --chdir="$PWD" bash -ec "$BASH_EXECUTION_STRING"
	fi
	mount -n --make-rprivate /
	namespace_drop_copies
	mount -n -t tmpfs -o mode=755 tmpfs /run
	mount -n -t tmpfs -o mode=755,dev tmpfs /dev
	mknod -m 666 /dev/null c 1 3
	mknod -m 666 /dev/urandom c 1 9
	ln -s /proc/self/fd /dev/fd
	: >namespace-ready
	exec sleep 600
}

# Starts it with an empty /run, a /dev that has no fuse, and no revfs mount but the test's own.
namespace_begin() {
	[[ $EUID == 0 ]] || { echo "this test needs root" >&2 && return 1; }
	unshare --mount --propagation unchanged true ||
		{ echo "this test needs a mount namespace, and so CAP_SYS_ADMIN" >&2 && return 1; }
	unshare --mount --propagation unchanged \
		bash -ec "$(declare -f namespace_drop_copies namespace_hold); namespace_hold" 3>&- &
	NAMESPACE=$!
	eventually test -e namespace-ready
	rm namespace-ready
}

# inside COMMAND...: without --root, entering a namespace would leave a chroot.
inside() {
	nsenter --target "$NAMESPACE" --mount --root env --chdir="$PWD" "$@" 3>&-
}

# user_inside COMMAND...: as_user, in the namespace.
user_inside() {
	inside bash -c "$(declare -f as_user)"'; as_user "$@"' bash "$@"
}

# daemon_inside MOUNTPOINT: daemon_pid for a mount in the namespace, whose /dev/fuse can have
# another path when it is seen from outside.
daemon_inside() {
	# shellcheck disable=SC2016 # for the inner shell
	inside bash -c 'source "$ROOT/tests/mounts.bash"; daemon_of "$1"' bash "$1"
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
