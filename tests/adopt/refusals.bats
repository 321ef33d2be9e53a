#!/usr/bin/env bats
# What adopt and eject refuse, with nothing lost; full disks; and ordinary users.

load ../helpers
load ../namespace
load adopt

setup() {
	common_setup
	mkdir -p "$MNT/directory"
	echo old >"$MNT/f"
}

teardown() {
	namespace_end
	common_teardown
}

# refused TEXT COMMAND...: and there is no store, no mount and no change.
refused() {
	fails_with "$@"
	[[ ! -e $STORE && $(<"$MNT/f") == old ]]
	run ! mountpoint -q "$MNT"
}

@test "adopt refuses what it cannot take in, and leaves nothing behind" {
	refused "No such file or directory" revfs adopt missing --store "$STORE"
	refused "Not a directory" revfs adopt "$MNT/f" --store "$STORE"
	refused "under its own mountpoint" revfs adopt "$MNT" --store "$MNT/directory/store"
	refused "must be a new directory" revfs adopt "$MNT" --store :memory:
	refused "takes none of --read-only" adopt --read-only
	refused "an empty --prefix" adopt --prefix ''
	refused "unknown option -o store" adopt -o store=x
	refused "it is not a revfs mount" eject
	[[ ! -e missing && ! -e $MNT/directory/store && ! -e $MNT/.revfs-eject ]]
	mkdir terminals
	mount -t devpts -o newinstance none terminals
	refused "its files are the kernel's" revfs adopt terminals --store "$STORE"
	umount terminals
	mkdir full && touch full/file
	refused "is not empty" revfs adopt "$MNT" --store full
	touch "$MNT/@%lock"
	refused "@%lock: \`revfs lock\` keeps its keys under that name" adopt
	mv "$MNT/@%lock" "$MNT/.revfs-eject"
	refused "needs the name .revfs-eject; rename that file" adopt
	rm "$MNT/.revfs-eject"
	head -c 4M /dev/urandom >"$MNT/large"
	refused "quota" adopt --quota 1M
	mount -t tmpfs none "$MNT/directory"
	refused "none is mounted at $MNT/directory; unmount that first" adopt
}

@test "adopt refuses a directory that holds its store by another path, or a mounted one" {
	mkdir bound && mount --bind "$MNT/directory" bound
	refused "directory/store: it is the store, by another path" revfs adopt "$MNT" --store bound/store
	same "$(ls -A bound)" ""
	revfs mount "$MNT/inner" other 3>&-
	refused "it holds the store $MNT/inner, which is mounted at $WORK/other" adopt
}

@test "adopt refuses a store that has what the directory lacks" {
	revfs mount "$STORE" other 3>&-
	fails_with "is in use" adopt
	echo mine >other/f
	revfs unmount other
	fails_with "has other files; name a new one with --store" adopt
	revfs mount "$STORE" other 3>&-
	same "$(<other/f) $(revision other)" "mine 2"

	STORE=$WORK/second
	adopt
	fails_with "is a revfs mount already" adopt
	echo new >"$MNT/f"
	unmount_store
	fails_with "has changes that it lacks; mount that store on it" adopt
	mount_store
	same "$(<"$MNT/f")" new
}

@test "eject refuses a mount whose files it would lose or could not reach" {
	revfs mount :memory: memory 3>&-
	echo kept >memory/f
	fails_with "its store ends with the mount" revfs eject memory
	same "$(<memory/f)" kept
	adopt
	echo mine >"$MNT/.revfs-eject"
	fails_with "needs the name .revfs-eject" eject
	rm "$MNT/.revfs-eject"
	mount -t tmpfs none "$MNT/directory"
	fails_with "unmount that first" eject
	umount "$MNT/directory"
	mkdir bound && mount --bind "$MNT" bound
	fails_with "also mounted at $WORK/bound" eject
	umount bound
	same "$(revision)" 4
}

@test "eject ends the copies that the kernel made of the mount" {
	mkdir disk peer slave
	mount -t tmpfs --make-shared none disk
	mount --bind disk peer
	mount --bind --make-slave disk slave
	mkdir disk/directory disk/bound
	revfs adopt disk/directory --store "$STORE" 3>&-
	echo new >slave/directory/f
	mount --bind disk/directory peer/bound
	fails_with "also mounted at" revfs eject disk/directory
	umount peer/bound
	revfs eject disk/directory
	run ! grep "$STORE" /proc/self/mountinfo
	same "$(<peer/directory/f)" new
}

@test "an immutable original is named by adopt, and holds up no other file in eject" {
	loop_disk "$WORK/disk" 24M
	echo old | tee disk/{fixed,gone} >disk/later
	chattr +i disk/fixed && chattr +a disk/gone
	run -0 revfs adopt disk --store "$STORE" 3>&-
	same "${lines[2]}" "revfs: 2 files are no longer immutable or append-only: fixed, and more"
	echo new | tee disk/fixed >disk/later && rm disk/gone
	fails_with "fixed: cannot give it its name: Operation not permitted (lsattr shows if it is immutable), and 1 more" \
		revfs eject disk
	same "$(cat disk/{fixed,later} | xargs)" "old new"
	chattr -ia disk/{fixed,gone}
	revfs eject disk
	same "$(<disk/fixed)" new
}

@test "eject needs no room on the store's disk" {
	mkdir disk && mount -t tmpfs -o size=64M none disk
	STORE=$WORK/disk/store
	touch "$MNT"/{1..600}
	adopt
	echo new >"$MNT/f"
	unmount_store && mount_store --read-only
	run ! dd if=/dev/zero of=disk/ballast bs=1M
	eject
	same "$(<"$MNT/f")" new
}

@test "a directory that was renamed is ejected on a disk with no room for two of it" {
	mkdir disk && mount -t tmpfs -o size=3M none disk
	mkdir disk/old
	head -c 2M /dev/urandom | tee large >disk/old/large
	revfs adopt disk --store "$STORE" 3>&-
	mv disk/old disk/new
	fails_with "new/large: cannot write it: No space left on device" revfs eject disk
	revfs eject disk
	same "$(ls -A disk)" new
	cmp large disk/new/large
}

@test "eject takes an adopted directory whose daemon was killed" {
	adopt
	echo new >"$MNT/f"
	sync "$MNT/f"
	kill -KILL "$(daemon_pid)"
	eventually fails_with "not connected" ls "$MNT"
	eject
	same "$(<"$MNT/f")" new
}

@test "eject goes on past a file that is damaged in the store, and leaves its original" {
	adopt
	head -c 64K /dev/urandom >"$MNT/f"
	echo new >"$MNT/later"
	revfs -C "$MNT" sync
	head -c "$(stat -c %s "$STORE/chunks")" /dev/zero | dd of="$STORE/chunks" conv=notrunc status=none
	run -1 eject
	[[ ${lines[0]} == "revfs: $MNT/f lacks its current version ("* ]]
	same "$(cd "$MNT" && shopt -s dotglob && echo *) $(cat "$MNT"/{f,later} | xargs)" "directory f later old new"
}

@test "eject keeps the originals of damaged files that were renamed" {
	head -c 64K /dev/urandom | tee large "$MNT/directory/large" >"$MNT/log"
	adopt
	mv "$MNT"/{directory,moved} && mv "$MNT"/log{,.1} && echo new >"$MNT/log"
	revfs -C "$MNT" sync
	head -c "$(stat -c %s "$STORE/chunks")" /dev/zero | dd of="$STORE/chunks" conv=notrunc status=none
	fails_with "moved/large lacks its current version" eject
	cmp large "$MNT/directory/large"
	cmp large "$MNT/log.revfs-hidden"
	same "$(<"$MNT/log")" new
}

@test "on a full disk adopt leaves no store, and eject finishes once there is room" {
	loop_disk "$WORK/disk" 24M
	head -c 30M /dev/urandom >"$MNT/large"
	STORE=$WORK/disk/store refused "cannot adopt $MNT: " revfs adopt "$MNT" --store disk/store

	mkdir disk/directory && echo old >disk/directory/small
	head -c 12M /dev/zero >disk/ballast
	revfs adopt disk/directory --store "$STORE" 3>&-
	head -c 12M "$MNT/large" | tee large >disk/directory/large
	echo new >disk/directory/small
	fails_with "run \`revfs eject\` again" revfs eject disk/directory
	fails_with "an eject of disk/directory was cut short" revfs adopt disk/directory --store "$STORE"
	rm disk/ballast
	revfs eject disk/directory
	same "$(ls -A disk/directory) $(<disk/directory/small)" $'large\nsmall new'
	cmp large disk/directory/large
}

@test "a user adopts into the state directory, and ejects what they may not write or own" {
	namespace_begin
	namespace_fuse 666
	install -d -o 65534 -g 65534 home
	user() { user_inside env HOME="$WORK/home" XDG_STATE_HOME= "$@"; }
	user sh -c 'cd home; mkdir -p my/sealed my/gone; echo old | tee my/sealed/f my/gone/f >my/secret
		chmod 555 my/sealed my/gone; chmod 0 my/secret'
	fails_with "cannot adopt $WORK/home/my: secret: cannot read it: Permission denied" user revfs adopt home/my
	[[ ! -e home/.local ]]
	fails_with "would be in home; name another with --store" user revfs adopt home
	chmod 400 home/my/secret
	echo roots | tee home/my/roots >home/my/roots-moved

	store=$WORK/home/.local/state/revfs/$(tr / - <<<"${WORK#/}")-home-my
	run -0 user revfs adopt home/my
	same "${lines[1]}" "$store $WORK/home/my revfs noauto,user,exec 0 0"
	[[ ${lines[2]} == "revfs: other users can no longer enter"* ]]
	fails_with "eject it as that user" inside revfs eject home/my
	user sh -c 'cd home/my; echo new >sealed/f; chmod u+w gone; rm -r gone; mv roots-moved moved'
	user revfs unmount home/my
	run -1 user revfs eject home/my
	same "${lines[0]}" "revfs: $WORK/home/my/moved lacks its owner (Operation not permitted)"
	same "$(cd home/my && stat -c '%n %a %u' -- * sealed/f | xargs)" \
		"moved 644 65534 roots 644 0 sealed 555 65534 secret 400 65534 sealed/f 644 65534"
	same "$(cat home/my/{moved,sealed/f} | xargs)" "roots new"
}
