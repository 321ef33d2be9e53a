#!/usr/bin/env bats
# The /etc of a small root of the test's own, which revfs and dpkg both run in.

load ../helpers
load adopt

setup() {
	common_setup
	mkdir root
	mount -t tmpfs -o mode=755 none root
	mkdir -p root/{dev,proc,tmp,usr/bin,usr/lib/ssl,etc/ssl,var/log,var/lib/dpkg/{info,updates}}
	ln -s usr/bin root/bin
	local programs
	mapfile -t programs < <(type -P revfs dpkg dpkg-deb dpkg-split tar diff sh rm sed ls cat ln)
	cp "${programs[@]}" root/usr/bin
	ldd "${programs[@]}" | grep -oP '\s\K/\S+' | sort -u | xargs cp -L --parents -t root
	mknod -m 666 root/dev/fuse c 10 229
	mknod -m 666 root/dev/null c 1 3
	mount -t proc none root/proc
	: >root/var/lib/dpkg/status

	echo 'root:x:0:0::/:/bin/sh' >root/etc/passwd
	echo 'root:x:0:' >root/etc/group
	install -m 640 -g 42 /dev/null root/etc/shadow
	echo '# nothing to configure' >root/etc/ssl/openssl.cnf
	ln -s /etc/ssl/openssl.cnf root/usr/lib/ssl
	ln -s ../proc/self/mounts root/etc/mtab
	cp /usr/share/zoneinfo/Asia/Tokyo root/etc/localtime
	ldconfig -r root
	MNT=$WORK/root/etc
}

teardown() {
	# A daemon that waits for itself ends only when its connection does.
	if [[ -z ${BATS_TEST_COMPLETED:-} ]]; then umount --force --no-canonicalize "$MNT" || true; fi
	common_teardown
}

# Each command gets a process group of its own, as at a prompt.
in_root() {
	timeout -s KILL 20 env -i PATH=/usr/bin "$(type -P chroot)" "$WORK/root" "$@" 3>&-
}

make_package() {
	mkdir -p package/{DEBIAN,etc/demo}
	printf '%s\n' 'Package: demo' 'Version: 1' 'Architecture: all' 'Maintainer: none' \
		'Description: none' >package/DEBIAN/control
	echo 'port 80' >package/etc/demo/demo.conf
	echo /etc/demo/demo.conf >package/DEBIAN/conffiles
	printf '%s\n' '#!/bin/sh' 'echo demo:x:99:99::/:/bin/sh >>/etc/passwd' \
		'ln -s demo/demo.conf /etc/demo.conf' >package/DEBIAN/postinst
	printf '%s\n' '#!/bin/sh' 'sed -i /^demo:/d /etc/passwd' 'rm -f /etc/demo.conf' >package/DEBIAN/postrm
	chmod +x package/DEBIAN/post*
	dpkg-deb -Znone --build package root/tmp/demo.deb
}

# An undo gives files new times.
without_times() {
	describe "$MNT" | sed -E 's/( -?[0-9]+\.[0-9]{9}){2}$//'
}

@test "adopt /etc, install and purge a package, undo both, and eject" {
	make_package
	without_times >original
	run -0 in_root revfs adopt /etc -m 'before the demo'
	same "${lines[0]}" "adopted /etc: 8 entries, stored in /var/lib/revfs/etc"
	same "${lines[1]}" "/var/lib/revfs/etc /etc revfs allow_other,x-systemd.after=local-fs-pre.target 0 0"
	[[ ${lines[2]} == "revfs: at boot, the original /etc/fstab is read"* ]]

	in_root dpkg --force-bad-path -i /tmp/demo.deb
	same "$(<"$MNT/demo.conf")" "port 80"
	without_times >installed
	in_root dpkg --force-bad-path --purge demo
	without_times | diff original -
	in_root revfs history /etc --json >actions
	same "$(jq -r '.[].program' actions | xargs)" "dpkg dpkg revfs"
	same "$(jq -c '.[-1] | [.first, .last, .uid, .message]' actions)" '[2,2,0,"before the demo"]'
	[[ $(in_root revfs history /etc | tail -n 1) == 2\ *revfs*"adopted 8 entries"* ]]

	in_root revfs undo /etc
	without_times | diff installed -
	in_root revfs eject /etc
	without_times | diff installed -

	in_root revfs adopt /etc
	in_root revfs -C /etc undo "$(jq '.[1].first' actions)"
	in_root revfs eject /etc
	run ! mountpoint -q "$MNT"
	without_times | diff original -
	revfs check root/var/lib/revfs/etc
}

@test "adopt says if the original fstab lacks the line, and eject if it still has it" {
	echo '/var/lib/revfs/etc /etc revfs allow_other,noauto 0 0' >"$MNT/fstab"
	[[ $(in_root revfs adopt /etc 2>&1) == *"the original /etc/fstab is read"* ]]
	sed -i s/,noauto// "$MNT/fstab"
	run -0 in_root revfs eject /etc
	same "${lines[1]}" "revfs: /etc/fstab still mounts a store on /etc; remove that line, or the next boot hides these files"
	same "$(in_root revfs adopt /etc 2>&1 >/dev/null)" ""
	: >"$MNT/fstab"
	same "$(in_root revfs eject /etc 2>&1 >/dev/null)" ""
}

@test "a daemon that serves its own time zone and OpenSSL configuration does not wait for itself" {
	in_root revfs adopt /etc
	echo new >"$MNT/added"
	tokyo=$(TZ=Asia/Tokyo date +%FT%T.%N)
	echo newer >"$MNT/added"
	same "$(in_root cat "/etc/@at/$tokyo/added")" new
	in_root revfs -C /etc kv put "/$(printf 'n%.0s' {1..300})" long
	[[ $(in_root ls /etc) == *nnn%~* ]]
}

# order_at_boot FSTAB: what systemd would start /etc's mount after and before.
order_at_boot() {
	rm -rf units && mkdir units
	SYSTEMD_FSTAB=$WORK/$1 /lib/systemd/system-generators/systemd-fstab-generator units units units
	SYSTEMD_LOG_LEVEL=debug SYSTEMD_UNIT_PATH=$WORK/units: systemd-analyze verify etc.mount 2>&1 |
		sed -nE 's/^\s+(After|Before): (local-fs[^ ]*) .*/\1 \2/p' | sort -u | xargs
}

@test "the fstab lines for /etc mount it after / is writable, and before the services" {
	in_root revfs adopt /etc 2>/dev/null | tail -n 1 >printed
	same "$(order_at_boot printed)" "After local-fs-pre.target Before local-fs.target"
	grep -m 1 '^/var/lib/revfs/etc ' "$ROOT/docs/guides/etc.md" >documented
	same "$(order_at_boot documented)" "After local-fs-pre.target Before local-fs.target"
}
