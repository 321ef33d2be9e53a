#!/usr/bin/env bats
# Starting and ending a mount, and the options that shape it.

load ../helpers
load ../namespace

teardown() {
	namespace_end
	common_teardown
}

is_mounted() {
	findmnt --list -n -t fuse.revfs -o TARGET | grep -qxF "$1"
}

is_gone() {
	[[ ! -e /proc/$1 || $(cut -d' ' -f3 "/proc/$1/stat") == Z ]]
}

has_open() {
	[[ -n $(find "/proc/$1/fd" -lname "$2") ]]
}

@test "mount makes both directories, the store private, and prints nothing to a pipe" {
	STORE=$WORK/a/b/store MNT=$WORK/c/d/mnt
	same "$(mount_store 2>&1)" ""
	same "$(stat -c %a "$STORE") $(revision)" "700 1"
	same "$(findmnt -n -o SOURCE,FSTYPE "$MNT" | xargs)" "$STORE fuse.revfs"
}

@test "on a terminal a new mount prints one line that points to @rev and @ctl" {
	script -qec "revfs mount store mnt" /dev/null >printed 3>&-
	same "$(wc -l <printed)" 1
	grep -q 'mnt/@rev.*mnt/@ctl' printed
}

@test "paths may be relative, go through symlinks, and hold spaces, commas and backslashes" {
	mkdir real
	ln -s real link
	revfs mount 'link/a, s\tore/' './link/../link/m n,t/' 3>&-
	echo x >'real/m n,t/f'
	fails_with "in use" revfs mount 'real/a, s\tore' other
	revfs unmount 'link/m n,t/'
	same "$(ls -A 'real/m n,t')" ""
	revfs mount 'real/a, s\tore' mnt 3>&-
	same "$(cat mnt/f)" x
}

@test ":memory: makes no store, and starts empty each time" {
	STORE=:memory:
	mount_store
	echo x >mnt/f
	remount
	same "$(revision) $(ls)" "1 mnt"
}

@test "the daemon keeps none of its caller's descriptors, directory or descriptor limit" {
	mkdir here
	(cd here && ulimit -Sn 200 && exec 9>lock && flock 9 && mount_store)
	flock --nonblock here/lock true
	same "$(readlink "/proc/$(daemon_pid)/cwd")" /
	same "$(awk '/open files/ { print $4 }' "/proc/$(daemon_pid)/limits")" "$(ulimit -Hn)"
}

@test "a mount started with stdin, stdout and stderr closed works" {
	mount_store <&- >&- 2>&-
	echo x >mnt/f
	remount
	same "$(cat mnt/f)" x
}

@test "unmount returns once the daemon has ended and the store is free" {
	mount_store
	pid=$(daemon_pid)
	echo x >mnt/f
	revfs unmount mnt
	is_gone "$pid"
	cp -a store copy
	revfs mount copy mnt 3>&-
	same "$(cat mnt/f)" x
}

@test "a mount straight after umount, fusermount3 -u or SIGTERM waits, and nothing is lost" {
	mount_store
	for round in 1 2 3 4 5 6 7 8 9; do
		pid=$(daemon_pid)
		echo "$round" >mnt/f
		case $((round % 3)) in
		0) fusermount3 -u mnt ;;
		1) umount mnt ;;
		2) kill -TERM "$pid" ;;
		esac
		mount_store
		same "$(cat mnt/f) $(revision)" "$round $((round + 1))"
		eventually is_gone "$pid"
	done
}

@test "SIGTERM saves a file that is still open" {
	mount_store
	exec 5>mnt/f
	echo unsaved >&5
	kill -TERM "$(daemon_pid)"
	mount_store
	exec 5>&-
	same "$(cat mnt/f)" unsaved
}

@test "after kill -9 the next mount clears the dead one, even with a shell inside" {
	mount_store
	echo x >mnt/f
	sync mnt/f
	cd mnt
	kill -KILL "$(daemon_pid)"
	mount_store
	same "$(cat "$MNT/f")" x
	same "$(grep -c " $MNT " /proc/self/mounts)" 1
}

@test "unmount clears a dead mount" {
	mount_store
	kill -KILL "$(daemon_pid)"
	revfs unmount mnt/
	run ! is_mounted "$MNT"
}

@test "of several mounts of one new store at once, one wins and keeps its data" {
	for name in a b c d; do
		(revfs mount store "$name" 2>/dev/null && echo "$name" >>winners && echo x >"$name/f") 3>&- &
		pids+=($!)
	done
	wait "${pids[@]}" || true
	same "$(wc -l <winners)" 1
	same "$(echo ./*)" "./$(<winners) ./store ./winners"
	revfs unmount "$(<winners)"
	mount_store
	same "$(cat mnt/f)" x
}

@test "unmount names the program that keeps a mount busy, and leaves it up" {
	mount_store
	exec 5>mnt/f
	fails_with "has $MNT/f open" revfs unmount mnt
	exec 5>&-
	cd mnt
	fails_with "is working in it; cd out first" revfs unmount .
	cd "$WORK"
	is_mounted "$MNT"
	revfs -C mnt unmount .
	run ! is_mounted "$MNT"
}

@test "unmount ends the programs that only watch" {
	mount_store
	cat mnt/@watch >/dev/null 2>&1 3>&- &
	reader=$!
	revfs -C mnt watch --from 1 >events 2>&1 3>&- &
	watcher=$!
	echo x >mnt/f
	eventually test -s events
	eventually has_open "$reader" '*@watch'
	revfs unmount mnt
	eventually is_gone "$reader"
	eventually is_gone "$watcher"
	run ! is_mounted "$MNT"
}

@test "unmount says so if a bind mount keeps the store in use" {
	mount_store
	mkdir bound
	mount --bind mnt bound
	fails_with "is still mounted at $WORK/bound" revfs unmount mnt
	echo x >bound/f
	revfs unmount bound
}

@test "--foreground stays attached, and ends with status 0 on SIGINT" {
	env --default-signal revfs mount store "$MNT" --foreground 2>log 3>&- &
	pid=$!
	eventually test -e mnt/@ctl
	same "$(daemon_pid)" "$pid"
	echo x >mnt/f
	kill -INT "$pid"
	wait "$pid"
	same "$(cat log)" ""
	mount_store
	same "$(cat mnt/f)" x
}

@test "--read-only and --rev refuse writes, and --rev takes any REV" {
	mount_store
	echo one >mnt/f
	revfs -C mnt tag first
	echo two >mnt/f
	remount --read-only
	same "$(cat mnt/f)" two
	fails_with "Read-only file system" touch mnt/g
	for rev in 2 -1 first; do
		remount --rev "$rev"
		same "$(cat mnt/f)" one
		fails_with "Read-only file system" rm mnt/f
	done
}

@test "--prefix shows a subtree, with or without its final slash" {
	mount_store
	mkdir mnt/app mnt/apple
	echo x >mnt/app/f
	for prefix in /app /app/; do
		remount --prefix "$prefix"
		same "$(ls mnt)" f
	done
}

@test "every long option works as -o, among mount(8)'s own" {
	mount_store -o show_special,quota=1GiB,keep=7d,keep-revisions=9,xattr,sync \
		-o defaults,noexec,noatime,relatime,nofail,_netdev,x-systemd.automount,allow-other
	same "$(status_of quota)" 1073741824
	[[ $(ls mnt) == *@rev* ]]
	same "$(findmnt -n -o OPTIONS mnt | grep -oE 'no(suid|dev|exec|atime)|allow_other' | xargs)" \
		"nosuid nodev noexec noatime allow_other"
	mkdir mnt/d
	echo x >mnt/d/f
	setfattr -n user.a -v b mnt/d/f
	remount -o 'ro,prefix="/d/"'
	fails_with "Read-only file system" rm mnt/f
}

@test "unmount fails, and says why, if the last saves cannot reach the disk" {
	mount_store
	revfs sync mnt
	prlimit --pid "$(daemon_pid)" --fsize=0
	# One request, so that no flush can fail in the middle of it.
	ln -s lost mnt/f
	fails_with "is unmounted, but its last saves may be lost" revfs unmount mnt
	run ! is_mounted "$MNT"
}

@test "unmount frees the store although another namespace has a copy of the mount" {
	mount_store
	echo x >mnt/f
	namespace_begin
	inside test -e mnt/f
	revfs unmount mnt
	mount_store
	same "$(cat mnt/f)" x
}

@test "a mount that waits for the store can be interrupted, and makes nothing" {
	mount_store
	exec 5>mnt/f
	umount --lazy mnt
	run -124 timeout --signal INT 1 revfs mount store second --foreground 3>&- 5>&-
	same "$output" "revfs: interrupted; nothing was mounted"
	[[ ! -e second ]]
	exec 5>&-
	mount_store
}
