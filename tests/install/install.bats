#!/usr/bin/env bats
# make install and the Debian package, and the installed program under mount(8) and systemd.

load ../helpers
load ../namespace

teardown() {
	namespace_end
	common_teardown
}

# The goals that users type would install packages and build; make test has done both.
make_in_checkout() {
	make --silent -C "$ROOT" "$@" >/dev/null
}

# Installs under $WORK/usr, and gives a namespace an /sbin with the helpers from there.
install_for_mount() {
	make_in_checkout install-files PREFIX="$WORK/usr"
	namespace_begin
	namespace_fuse 600
	inside mount -n --bind usr/sbin "$(realpath /sbin)"
}

@test "install honours PREFIX and DESTDIR, and uninstall removes every file" {
	make_in_checkout install-files DESTDIR="$WORK/staging area" PREFIX=/opt/revfs
	cd "staging area/opt/revfs"
	same "$(find . ! -type d | LC_ALL=C sort | xargs)" "./bin/revfs \
./lib/systemd/system/revfs@.service ./sbin/mount.fuse.revfs ./sbin/mount.revfs \
./share/bash-completion/completions/revfs ./share/man/man1/revfs.1 ./share/man/man7/revfs.7 \
./share/man/man8/mount.revfs.8"
	same "$(readlink sbin/mount.revfs)" /opt/revfs/bin/revfs
	grep -q '^ExecStart=/opt/revfs/bin/revfs ' lib/systemd/system/revfs@.service
	make_in_checkout uninstall DESTDIR="$WORK/staging area" PREFIX=/opt/revfs
	same "$(find "$WORK" ! -type d)" ""
}

@test "the manual pages render without warnings, and cover every command and special entry" {
	for page in revfs.1 revfs.7 mount.revfs.8; do
		MANWIDTH=100 man --warnings --local-file "$ROOT/build/man/$page" >"$page" 2>warnings
		same "$(cat warnings)" ""
	done
	for name in $(revfs --help | sed -n '/^Example:/q; s/^  \([a-z]*\) .*/\1/p'); do
		grep -qE "^ +revfs $name( |\$)" revfs.1
	done
	mount_store --show-special
	for entry in mnt/@*; do
		grep -qE "^ +${entry#mnt/}(/|\$)" revfs.7
	done
}

@test "mount -t revfs takes revfs's options and generic ones, and umount ends it" {
	install_for_mount
	mkdir mnt
	inside mount -t revfs "$STORE" "$MNT" -o noatime,noexec,keep=7d,quota=1G
	inside sh -c 'echo one >mnt/f; echo two >mnt/f'
	inside grep -qx 'quota 1073741824' mnt/@ctl
	[[ $(inside findmnt -n -o OPTIONS mnt) == *noexec,noatime* ]]
	inside umount mnt
	inside mount -t fuse.revfs store mnt -o rev=2
	same "$(inside cat mnt/f)" one
}

@test "an fstab line mounts once, however often mount -a runs" {
	install_for_mount
	mkdir mnt
	echo "$STORE $MNT revfs defaults,noatime,nofail,_netdev,x-systemd.after=a,allow_other 0 0" >fstab
	inside mount --fake --fstab fstab mnt
	[[ ! -e $STORE ]]
	inside mount --all --fstab fstab
	inside mount --all --fstab fstab
	same "$(inside grep -c " $MNT " /proc/self/mounts)" 1
	inside sh -c 'echo x >mnt/f'
	same "$(inside cat mnt/@rev/2/f)" x
}

@test "mount(8) passes on a refusal, and -s forgives an unknown option" {
	install_for_mount
	mkdir mnt
	fails_with "unknown option -o bogus" inside mount -t revfs store mnt -o bogus
	inside mount -s -t revfs store mnt -o bogus
	inside test -e mnt/@ctl
}

@test "the systemd unit verifies, and its command reports readiness once the mount answers" {
	make_in_checkout install-files PREFIX="$WORK/usr"
	cp usr/lib/systemd/system/revfs@.service revfs@conf.service
	run -0 env MANPATH="$WORK/usr/share/man:" systemd-analyze verify ./revfs@conf.service
	[[ $output != *revfs* ]]

	command=$(sed -n 's/^ExecStart=//p' revfs@conf.service)
	MOUNTPOINT=$MNT OPTIONS='--quota 1G' run -0 "$TOOLS/install/tools/await_ready" \
		"$WORK/notify" "exec $command" "grep ^quota $MNT/@ctl"
	same "$output" $'READY=1\nquota 1073741824'
}

@test "the package has no lintian error, is hardened, and time-travels when unpacked" {
	package=$("$ROOT/.packaging/make-deb" "$(revfs --version | cut -d' ' -f2)" "$WORK")
	run -0 lintian --allow-root --display-info --fail-on error "$package"
	[[ $output != *hardening* ]]
	for needed in fuse3 libfuse3-3 liblmdb0 libprotobuf-c1 libncursesw6; do
		dpkg-deb --field "$package" Depends | grep -qE "(^| )${needed}[ ,]"
	done
	dpkg-deb --extract "$package" root
	root/usr/bin/revfs mount store mnt 3>&-
	echo one >mnt/f
	echo two >mnt/f
	same "$(cat mnt/@rev/2/f)" one
}

@test "plain make says what is missing, and installs nothing" {
	mkdir empty bin
	printf '#!/bin/sh\ntouch "%s/installed"\n' "$WORK" >bin/apt-get
	chmod +x bin/apt-get
	PKG_CONFIG_LIBDIR=$WORK/empty PATH=$WORK/bin:$PATH \
		fails_with "The build lacks: fuse3 lmdb" make_in_checkout
	[[ ! -e installed ]]
}

@test "the demonstration of make run undoes a mistake, leaves the mount up, and can be repeated" {
	local round
	for round in adopt mounted unmounted; do
		[[ $round != unmounted ]] || revfs unmount run/mnt
		run -0 "$ROOT/.packaging/demo" "$REVFS" run 3>&-
		[[ $round != adopt || $output == *"adopted $WORK/run/mnt: 1 entry"* ]]
		[[ $output == *" sed "*" M demo.conf"*"undid sed"*$'port 443\nuser www\n'* ]]
		[[ $output == *$'/demo.conf\nuser www\n\n'*"$REVFS unmount run/mnt" ]]
	done
	same "$(revision run/mnt)" 11
}
