#!/usr/bin/env bats
# A mount whose store is on a frozen disk.
# shellcheck disable=SC2016 # for the inner shells, and for Perl

load ../helpers
load ../holder
load hangs

teardown() {
	end_clients
	holder_stop
	common_teardown
}

# Leaves revision 3 waiting for the disk.
stall() {
	mount_on_disk
	freeze
	answers sh -c 'echo new >mnt/g'
}

# has_stopped_at FILE: it is not empty, and has the size that it had at the call before.
has_stopped_at() {
	local before=${SIZE:-}
	sleep 0.5
	SIZE=$(stat -c %s "$1")
	[[ $SIZE != 0 && $SIZE == "$before" ]]
}

has_stopped_making() {
	local before=${MADE:-}
	sleep 0.5
	MADE=$(wc -l <made)
	[[ $MADE != 0 && $MADE == "$before" ]]
}

# Leaves WRITER held at the gate.
fill_backlog() {
	head -c 256M /dev/urandom >source
	start dd if=source of=mnt/large bs=128k
	WRITER=$CLIENT
	eventually has_stopped_at mnt/large
	stays_waiting "$WRITER"
}

# handling SIGNAL PERL: starts that, with a handler for the signal, and returns once it waits.
handling() {
	waiting perl -MIO::Handle -e "\$SIG{$1} = sub { print qq(handled\\n) }; $2"
}

@test "status, @ctl and @metrics answer, with the revision that is on disk" {
	stall
	answers revfs status mnt
	grep -qx 'revision 2' output
	answers cat mnt/@ctl
	grep -qx 'revision 2' output
	answers cat mnt/@metrics
	grep -qx 'etcd_debugging_mvcc_current_revision 2' output
	thaw
	revfs sync mnt
	same "$(revision) $(status_of alarm)" "3 none"
}

@test "each call that waits for the disk can be killed" {
	stall
	killable sync mnt/g
	killable sync mnt
	killable stat mnt/@rev/3
	killable ls mnt/@rev
	killable stat mnt/@log
	killable cat mnt/@log
	killable cat mnt/@watch
	killable cat mnt/@meta/g
	killable cat mnt/@diff/2..3
	killable ls mnt/@history/g
	killable sh -c 'echo 1 >mnt/@counter/n'
	thaw
	same "$(cat mnt/@rev/3/g)" new
}

@test "a lookup that waits for the disk holds up no other in its directory" {
	stall
	waiting stat mnt/@rev/3
	answers cat mnt/@rev/2/f
	killable ls mnt/@rev
}

@test "each command that waits for the disk can be killed, and so can its line in @ctl" {
	stall
	for verb in sync hash defrag; do
		killable revfs -C mnt "$verb"
		killable sh -c "echo $verb >mnt/@ctl"
	done
	killable revfs -C mnt tag first 2
	killable sh -c 'echo tag second 2 >mnt/@ctl'
	killable revfs -C mnt restore 2
	killable sh -c 'echo restore 1 >mnt/@ctl'
	killable revfs -C mnt compact 2
	killable sh -c 'echo compact 3 >mnt/@ctl'
	killable revfs -C mnt backup "$WORK/copy"
	killable revfs -C mnt kv put /k v
	killable revfs -C mnt log
	killable revfs unmount mnt
	answers revfs status mnt
	thaw
	unmount_store
	revfs check "$STORE"
	[[ ! -e copy ]]
}

@test "under --sync a close can be killed, also the one that a killed process makes" {
	mount_on_disk --sync
	freeze
	killable sh -c 'echo new >mnt/g'
	start perl -e 'open F, ">mnt/h" and syswrite F, "x" and sleep 600'
	eventually test -s mnt/h
	kill -KILL "$CLIENT"
	ends_with 137 "$CLIENT"
}

@test "a caller in another PID namespace than the daemon's can be killed too" {
	loop_disk "$WORK/disk" 100M
	start unshare --pid --fork --kill-child=TERM revfs mount -f disk/store "$MNT"
	eventually test -e mnt/@ctl
	freeze
	answers sh -c 'echo new >mnt/g'
	killable sync mnt/g
}

@test "a watcher holds nobody up, and gets its event only once that is on disk" {
	mount_on_disk
	start sh -c 'exec head -n 1 mnt/@watch >event'
	watcher=$CLIENT
	eventually grep -qx 'watchers 1' mnt/@ctl
	freeze
	answers sh -c 'echo new >mnt/g'
	killable sync mnt/g
	answers revfs status mnt
	[[ ! -s event ]]
	thaw
	ends_with 0 "$watcher"
	same "$(cut -f1,4,5 event | xargs)" "3 put g"
}

@test "a handled signal neither fails a change nor repeats it" {
	stall
	add='open F, ">>mnt/@counter/n" or die; until (syswrite F, "1\n") { $!{EINTR} or die }'
	for signal in ALRM INT TERM; do
		handling "$signal" "${add/@/\\@}"
		kill "-$signal" "$CLIENT"
		stays_waiting "$CLIENT"
	done
	thaw
	for each in "${STARTED[@]: -3}"; do
		ends_with 0 "$each"
	done
	same "$(cat mnt/@counter/n) $(grep -c handled output)" "3 3"
}

@test "a later line that changes nothing does not make EINTR of a write that did" {
	mount_store
	truncate -s 1T mnt/huge
	handling INT 'open F, ">", q(mnt/@ctl) or die; syswrite F, "tag first\nhash\n" or die'
	eventually test -e mnt/@tag/first
	kill -INT "$CLIENT"
	stays_waiting "$CLIENT"
	kill -KILL "$CLIENT"
	ends_with 137 "$CLIENT"
}

@test "a call that changes nothing outlasts SIGALRM, and gives way to a handled SIGINT" {
	stall
	for call in 'stat q(mnt/@rev/3)' 'open F, "mnt/g" and F->sync'; do
		handling INT "\$SIG{ALRM} = sub {}; $call or exit(\$!{EINTR} ? 42 : 1)"
		kill -ALRM "$CLIENT"
		stays_waiting "$CLIENT"
		kill -INT "$CLIENT"
		ends_with 42 "$CLIENT"
	done
}

@test "a fatal signal ends a wait that has outlasted a handled one" {
	stall
	for signal in KILL TERM; do
		handling ALRM 'open F, "mnt/g" and F->sync'
		kill -ALRM "$CLIENT"
		stays_waiting "$CLIENT"
		kill "-$signal" "$CLIENT"
		ends_with $((128 + $(kill -l "$signal"))) "$CLIENT"
	done
}

@test "a large write is held back, while reads, lookups and df go on" {
	stall
	fill_backlog
	((SIZE < 200 << 20))
	answers dd if=mnt/f iflag=direct status=none
	same "$(<output)" old
	answers df mnt
	answers ls -l mnt
	answers test ! -e mnt/missing
	answers revfs status mnt
	thaw
	ends_with 0 "$WRITER"
	cmp source mnt/large
	unmount_store
	revfs check "$STORE"
}

@test "a write or a command that is held back can be killed, and then changes nothing" {
	stall
	fill_backlog
	killable dd if=source of=mnt/f bs=128k count=1 oflag=direct conv=notrunc
	killable revfs -C mnt tag first 2
	killable sh -c 'echo restore 2 g >mnt/@ctl'
	kill -KILL "$WRITER"
	ends_with 137 "$WRITER"
	thaw
	remount
	same "$(cat mnt/f mnt/g | xargs) $(stat -c %s mnt/large) $(ls mnt/@tag)" "old new $SIZE "
}

@test "changes to a directory pass for a while, and are then held back too" {
	stall
	answers mkdir mnt/d
	fill_backlog
	start perl -e '$| = 1; open STDOUT, ">made";
		symlink "x" x 4000, "mnt/d/$_" and print "$_\n" or die for 1..50000'
	maker=$CLIENT
	eventually has_stopped_making
	stays_waiting "$maker"
	((MADE < 20000))
	answers cat mnt/f
	kill -KILL "$maker"
	ends_with 137 "$maker"
	thaw
	same "$(find mnt/d -mindepth 1 | wc -l)" "$MADE"
}

# repeat_until_held PERL: leaves CLIENT waiting, after MADE rounds.
repeat_until_held() {
	start perl -e '$| = 1; open STDOUT, ">made"; for (1..300) { '"$1"'; print "$_\n" }'
	eventually has_stopped_making
	stays_waiting "$CLIENT"
}

@test "renames of a directory are held back by what they queue" {
	mount_on_disk
	mkdir mnt/a
	# Few enough files for one batch. large_change.bats has the renames of more.
	head -c 960000 /dev/urandom | split -b 8000 - mnt/a/
	freeze
	repeat_until_held 'rename "mnt/a", "mnt/b" and rename "mnt/b", "mnt/a" or die'
	((MADE < 200))
}

@test "saves to a file with many hard links are held back by what they queue" {
	mount_on_disk
	perl -e 'link "mnt/f", "mnt/" . "x" x 200 . $_ or die for 1..300'
	freeze
	repeat_until_held 'open F, "+<mnt/f" and syswrite F, $_ x 2500 and close F or die'
	((MADE < 200))
}

@test "a small write passes a large one that is held back, but a stream of them is held too" {
	stall
	fill_backlog
	answers sh -c 'echo more >>mnt/f'
	answers rm mnt/f
	start dd if=source of=mnt/small bs=32k
	eventually has_stopped_at mnt/small
	((SIZE < 32 << 20))
	answers mkdir mnt/d
}

is_in_kernel_lock() {
	[[ $(cut -d' ' -f3 "/proc/$1/stat") == D ]]
}

@test "a program that waits in the kernel behind a held write can be killed" {
	stall
	fill_backlog
	start rm mnt/large
	remover=$CLIENT
	eventually is_in_kernel_lock "$remover"
	start stat mnt/missing
	eventually is_in_kernel_lock "$CLIENT"
	kill -KILL "$CLIENT"
	ends_with 137 "$CLIENT"
	ends_with 0 "$remover"
	stays_waiting "$WRITER"
	thaw
	ends_with 0 "$WRITER"
}

@test "each command that waits for an invalidation which the kernel holds up can be killed" {
	mount_on_disk
	mkdir mnt/d mnt/@txn/kept mnt/@txn/dropped
	echo x | tee mnt/d/g mnt/d/h mnt/@txn/kept/f
	holder open "$MNT/f"
	holder map 4
	freeze
	answers sh -c 'echo new >mnt/d/g'
	waiting sync mnt/d/g
	# It keeps the lock of d, which the invalidation of d/h needs. Later ones queue behind that.
	start rm mnt/d/g
	eventually is_in_kernel_lock "$CLIENT"
	killable revfs -C mnt kv del /d/h
	for line in sync 'restore 1 f' 'commit kept' 'abort dropped'; do
		killable sh -c "echo $line >mnt/@ctl"
	done
	thaw
	holder_stop
	same "$(cat mnt/f) $(ls mnt/@txn)" "old kept"
}

@test "SIGTERM frees the clients and the mountpoint at once, and saves when the disk is back" {
	loop_disk "$WORK/disk" 600M
	STORE=$WORK/disk/store
	start revfs mount -f "$STORE" "$MNT"
	daemon=$CLIENT
	eventually test -e mnt/@ctl
	freeze
	answers sh -c 'echo new >mnt/g'
	waiting sync mnt/g
	syncer=$CLIENT
	waiting revfs defrag mnt
	defragger=$CLIENT
	fill_backlog
	kill -TERM "$daemon"
	ends_with 1 "$syncer"
	ends_with 1 "$defragger"
	eventually is_gone "$WRITER"
	eventually same_mounts "$MNT" ""
	thaw
	ends_with 0 "$daemon"
	mount_store
	same "$(cat mnt/g)" new
}
