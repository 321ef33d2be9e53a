#!/usr/bin/env bats
# A wrong command line gets one line that names the cause, and changes nothing.

load ../helpers

state() {
	find "$WORK" -xdev -printf '%p %y\n' | sort
	grep -F "$WORK" /proc/self/mounts || true
}

# refused STATUS TEXT COMMAND...
refused() {
	local before status=0 said
	before=$(state)
	said=$("${@:3}" 2>&1 >"$BATS_TEST_TMPDIR/stdout" 3>&-) || status=$?
	[[ $said == "revfs: "*"$2"* && $said != *$'\n'* ]] || same "$said" "revfs: ...$2..."
	same "$status" "$1"
	same "$(<"$BATS_TEST_TMPDIR/stdout")" ""
	same "$(state)" "$before"
}

commands() {
	revfs --help | sed -n '/^Example:/q; s/^  \([a-z]*\) .*/\1/p'
}

@test "every command has help with an example, within 80 columns" {
	same "$(commands | wc -l)" 35
	for name in $(commands); do
		revfs "$name" --help >help
		grep -q "^Usage: revfs $name" help
		sed -n '/^Example:/,$p' help | grep -q "revfs .*$name"
		same "$(revfs help "$name")" "$(<help)"
		same "$(awk 'length > 80' help)" ""
	done
	[[ $(revfs --version) =~ ^revfs\ [0-9]+\.[0-9]+\.[0-9]+$ ]]
}

@test "every command refuses an unknown option as wrong usage" {
	for name in $(commands); do
		refused 2 "--bogus" revfs "$name" --bogus
	done
}

@test "a mistyped command or option gets a suggestion" {
	refused 2 "did you mean revfs mount?" revfs moutn store mnt
	refused 2 "did you mean revfs unmount?" revfs umount mnt
	refused 2 "did you mean revfs status?" revfs STATUS
	refused 2 "did you mean revfs check?" revfs fsck store
	refused 2 "unknown command 'xyzzy'; see revfs --help" revfs xyzzy
	refused 2 "did you mean --read-only?" revfs mount store mnt --readonly
	refused 2 "did you mean --foreground?" revfs mount store mnt -foreground
	refused 2 "did you mean keep-revisions?" revfs mount store mnt -o keep-revision=5
}

@test "missing and surplus arguments are wrong usage" {
	refused 2 "a command is missing" revfs
	refused 2 "usage: revfs mount STORE MOUNTPOINT" revfs mount store
	refused 2 "unexpected argument 'more'" revfs mount store mnt more
	refused 2 "--rev needs a value" revfs mount store mnt --rev
	refused 2 "--sync takes no value" revfs mount store mnt --sync=3
	refused 2 "-o quota needs a value" revfs mount store mnt -o quota
	refused 2 "-C needs a value" revfs -C
	refused 1 "cannot enter nowhere" revfs -C nowhere status
}

@test "a bad option value is refused before anything is made" {
	refused 2 "--keep" revfs mount store mnt --keep soon
	refused 2 "--keep must be above 0" revfs mount store mnt --keep 0
	refused 2 "--keep-revisions takes a whole number" revfs mount store mnt --keep-revisions -1
	refused 2 "--keep-daily needs --keep" revfs mount store mnt --keep-daily 7
	refused 2 "--keep-weekly takes a whole number" revfs mount store mnt --keep 1d --keep-weekly -1
	refused 2 "--quota" revfs mount store mnt --quota lots
	refused 2 "ambiguous" revfs mount store mnt --rev 03/04/2026
	refused 2 "--cacert needs --etcd" revfs mount store mnt --cacert ca.pem
	refused 2 "unmount it and mount again" revfs mount store mnt -o remount,ro
	refused 1 "STORE: an empty string" revfs mount "" mnt
}

@test "a revision that the store lacks is refused, and a new store is taken away again" {
	refused 1 "revision 7" revfs mount a/b/store c/mnt --rev 7
	mkdir store
	refused 1 "nosuchtag" revfs mount store mnt --rev nosuchtag
	mount_store
	echo a >mnt/f
	echo b >mnt/f
	echo compact 3 >mnt/@ctl
	unmount_store
	refused 1 "revision 2 was compacted" revfs mount store elsewhere --rev 2
	mount_store
	same "$(cat mnt/f)" b
}

@test "a store in use is refused, and its holder named" {
	mount_store
	refused 1 "in use by process $(daemon_pid), mounted at $MNT" revfs mount store other
	refused 1 "in use by process" revfs mount store mnt
	refused 1 "$STORE is already mounted at $MNT" revfs mount second mnt
	echo x >mnt/f
}

@test "a store and a mountpoint may not hold each other" {
	refused 1 "under its own mountpoint" revfs mount mnt/store mnt
	refused 1 "its own mountpoint" revfs mount same ./same/
	refused 1 "inside the store" revfs mount store store/mnt
	mkdir mnt
	ln -s mnt link
	refused 1 "under its own mountpoint" revfs mount link/store mnt
}

@test "what is no store, and what is no directory, are refused untouched" {
	mkdir papers
	echo mine >papers/letter
	refused 1 "papers" revfs mount papers mnt
	refused 1 "papers/letter" revfs mount papers/letter mnt
	refused 1 "it is not a directory" revfs mount store papers/letter
	refused 1 "Not a directory" revfs mount papers/letter/store mnt
	ln -s loop loop
	refused 1 "too many levels of symbolic links" revfs mount store loop
	same "$(cat papers/letter)" mine
}

@test "unmount refuses what is no revfs mountpoint, and says what is" {
	mount_store
	mkdir mnt/d
	refused 1 "nowhere is not a revfs mount" revfs unmount nowhere
	refused 1 "store is a store; its mountpoint is $MNT" revfs unmount store
	refused 1 "it lies in $MNT" revfs unmount mnt/d
}

@test "an error stays one line, and gives a terminal no orders" {
	refused 2 "'a\\nb\\033[2J'" revfs $'a\nb\033[2J'
}

@test "output that cannot be written is a failure" {
	fails_with "cannot write the output" sh -c 'revfs --help >/dev/full'
}
