#!/usr/bin/env bats
# A daemon that is killed while one of its threads is stuck in the kernel, and its guardian.
# shellcheck disable=SC2016 # for the inner shells, and for Perl

load ../helpers
load ../namespace
load hangs

teardown() {
	[[ -z ${DAEMON:-} ]] || kill -CONT "$DAEMON" 2>/dev/null || true
	end_clients
	namespace_end
	common_teardown
}

guardian_of() {
	pgrep -P "$1" -x fuse-guardian
}

has_no_threads() {
	[[ $(find "/proc/$1/task" -mindepth 1 -maxdepth 1 2>/dev/null | wc -l) -le 1 ]]
}

# Stops the daemon. A thread that cannot stop waits for a lock that only a reply would free.
stops_in_invalidation() {
	kill -CONT "$DAEMON"
	sleep 0.05
	kill -STOP "$DAEMON"
	sleep 0.2
	grep -qE 'fuse_reverse_inval|rwsem_down' "/proc/$DAEMON/task/"*/wchan
}

# catch_invalidation [WORD...]: the words run each command as the mount's owner.
catch_invalidation() {
	DAEMON=$(daemon_pid)
	"$@" sh -ec 'mkdir mnt/d; revfs -C mnt tag none; cd mnt/d; seq 2000 | xargs touch; revfs tag all'
	"$@" sh -c 'while revfs -C mnt restore none d && revfs -C mnt restore all d; do :; done' \
		>/dev/null 2>&1 3>&- &
	STARTED+=($!)
	for name in x y; do
		"$@" perl -e 'chdir "mnt/d" or die; until ($!{ENOTCONN} || $!{ECONNABORTED}) {
			$! = 0; mkdir $ARGV[0]; rmdir $ARGV[0] }' "$name" 3>&- &
		STARTED+=($!)
	done
	PATIENCE=60 eventually stops_in_invalidation
}

all_end() {
	eventually has_no_threads "$DAEMON"
	for each in "${STARTED[@]}"; do
		eventually is_gone "$each"
	done
}

@test "kill -9 during an invalidation ends the daemon, its clients and its guardian" {
	mount_store
	catch_invalidation
	guardian=$(guardian_of "$DAEMON")
	kill -KILL "$DAEMON"
	all_end
	eventually is_gone "$guardian"
	fails_with "Transport endpoint is not connected" ls mnt
	mount_store
}

@test "the same holds on a kernel that cannot resend requests" {
	ASAN_OPTIONS=verify_asan_link_order=0 LD_PRELOAD=$TOOLS/hangs/no_resend.so mount_store
	catch_invalidation
	grep -q no_resend "/proc/$(guardian_of "$DAEMON")/maps"
	kill -KILL "$DAEMON"
	all_end
}

@test "the same holds for a user's mount" {
	namespace_begin
	namespace_fuse 666
	install -d -o 65534 store mnt
	user_inside revfs mount store "$MNT"
	catch_invalidation user_inside
	kill -KILL "$DAEMON"
	all_end
}

@test "the same holds in the foreground, when the whole process group is killed" {
	start setsid revfs mount -f store "$MNT"
	eventually test -e mnt/@ctl
	catch_invalidation
	# As systemd does to every process of a service that it stops.
	kill -TERM "$(guardian_of "$DAEMON")"
	kill -KILL -- "-$DAEMON"
	all_end
}

@test "if the guardian is killed too, unmount frees them all" {
	mount_store
	catch_invalidation
	guardian=$(guardian_of "$DAEMON")
	kill -KILL "$guardian"
	eventually is_gone "$guardian"
	kill -KILL "$DAEMON"
	eventually is_gone "$DAEMON"
	revfs unmount mnt
	all_end
}

@test "the clients of a daemon that is killed on a frozen disk get an error" {
	mount_on_disk
	DAEMON=$(daemon_pid)
	freeze
	answers sh -c 'echo new >mnt/g'
	waiting sync mnt/g
	kill -KILL "$DAEMON"
	ends_with 1 "$CLIENT"
	grep -q "Transport endpoint is not connected" output
	run ! has_no_threads "$DAEMON"
	answers revfs unmount mnt
}

@test "the guardian holds nothing but the connection, and ends with the mount" {
	revfs mount -f store "$MNT" >printed 2>&1 3>&- 9>inherited &
	daemon=$!
	eventually test -e mnt/@ctl
	guardian=$(guardian_of "$daemon")
	eventually test -e "/proc/$guardian/fd/2"
	same "$(readlink "/proc/$guardian/cwd" "/proc/$guardian/fd/"* | cut -d: -f1 | xargs)" \
		"/ socket /dev/fuse anon_inode"
	run ! grep -F "$WORK" "/proc/$guardian/maps"
	same "$(pgrep -f "mount -f store $MNT")" "$daemon"
	revfs unmount mnt
	[[ ! -e /proc/$guardian ]]
	wait "$daemon"
}
