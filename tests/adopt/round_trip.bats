#!/usr/bin/env bats
# A directory is the same after adopt, and the tree is the same after eject.

load ../helpers
load adopt

@test "adopt takes in every attribute as one revision, and eject gives them back" {
	fill "$MNT"
	describe "$MNT" >before
	entries=$(find "$MNT" -mindepth 1 -printf . | wc -c)
	inode=$(stat -c %i "$MNT/a/small")
	run -0 adopt -m 'first day'
	same "$output" "adopted $MNT: $entries entries, stored in $STORE
$STORE $MNT revfs allow_other,xattr,acl,suid,dev 0 0"
	same "$(revision)" 2
	is_described_by before "$MNT"
	is_described_by before "$MNT/@rev/2"
	same "$(stat -c %h "$MNT/first")" 3
	echo through >"$MNT/null"

	run -0 eject
	same "$output" "ejected $MNT: $entries entries; their history stays in $STORE"
	run ! mountpoint -q "$MNT"
	is_described_by before "$MNT"
	same "$(stat -c %i "$MNT/a/small")" "$inode"
	revfs check "$STORE"
}

@test "eject writes a changed tree over the originals, and all of one into an empty directory" {
	fill "$MNT"
	adopt
	rework "$MNT"
	describe "$MNT" >reworked
	run -0 --separate-stderr eject
	# shellcheck disable=SC2154 # run sets it
	same "$stderr" ""
	is_described_by reworked "$MNT"

	mkdir other
	setfacl -m d:u:1:rwx other
	revfs mount "$STORE" other 3>&-
	revfs eject other
	is_described_by reworked other
}

@test "the fstab line mounts it again, with the options that were given" {
	MNT="$WORK/my files"
	fill "$MNT"
	describe "$MNT" >before
	adopt --keep 30d -o nosuid,nofail | tail -n 1 >fstab
	same "$(<fstab)" "$STORE $WORK/my\\040files revfs nosuid,nofail,keep=30d,allow_other,xattr,acl,dev 0 0"
	unmount_store
	field() { findmnt --tab-file fstab -n -l -o "$1"; }
	run -0 revfs mount "$(field SOURCE)" "$(field TARGET)" -o "$(field OPTIONS)" 3>&-
	same "$output" ""
	is_described_by before "$MNT"
}

@test "a private directory of plain files needs no option, and a disk's limits stay" {
	mkdir -m 700 "$MNT"
	same "$(adopt)" "adopted $MNT: 0 entries, stored in $STORE
$STORE $MNT revfs defaults 0 0"

	mkdir disk
	mount -t tmpfs -o nosuid,nodev,noexec,mode=700 none disk
	install -m 4755 /bin/true disk/setuid
	mknod disk/null c 1 3
	same "$(revfs adopt disk --store second 3>&- | tail -n 1)" "$WORK/second $WORK/disk revfs noexec 0 0"
	echo new >disk/new
	revfs eject disk
	same "$(findmnt -n -o FSTYPE disk) $(<disk/new)" "tmpfs new"
}

@test "adopting again after an eject continues the history with what has changed" {
	mkdir "$MNT" && cd "$MNT"
	echo 1 | tee same edited removed >linked && ln linked linked-too && setfacl -m u:1:r same
	cd "$WORK"
	adopt
	echo 2 >"$MNT/edited"
	eject
	echo 3 >"$MNT/edited" && rm "$MNT/removed" && echo 4 >"$MNT/new"
	describe "$MNT" | grep -v "^'" >before
	[[ $(adopt) == *" allow_other,acl 0 0" ]]
	same "$(revision)" 4
	same "$(describe "$MNT" | grep -v "^'")" "$(<before)"
	same "$(cat "$MNT"/@rev/{2,3,4}/edited)" $'1\n2\n3'
	same "$(ls "$MNT/@history/same")" 2
}

@test "reserved names show escaped, and get their spelling back" {
	mkdir -p "$MNT"/{@rev,a/@value}
	echo 1 >"$MNT/@rev/f" && echo 2 >"$MNT/@%x" && echo 3 >"$MNT/a/@value/g" && echo 4 >"$MNT/a/@rev"
	cp -a "$MNT" copy
	run -0 adopt
	[[ $output == *"3 reserved names show escaped until \`revfs eject\`: @%x, as @%%40%25x, and more" ]]
	same "$(cat "$MNT"/{@%%40rev/f,@%%40%25x,a/@%%40value/g,a/@rev} | xargs)" "1 2 3 4"
	echo 5 | tee "$MNT/@%%40rev/f" >copy/@rev/f
	eject
	diff -r copy "$MNT"
}

@test "keys that are no plain names are ejected as the mount shows them, and survive adopt" {
	mount_store
	for key in /a /a/b /a/@value /.. /@%.. loose; do revfs -C "$MNT" kv put "$key" "$key"; done
	cp -r "$MNT" copy
	eject
	diff -r copy "$MNT"
	rm -r "$MNT/@bare"
	adopt
	eject
	diff -r -x @bare copy "$MNT"
}

@test "eject leaves the tree of a prefix or of a revision" {
	mkdir "$MNT" && echo 1 >"$MNT/f"
	adopt --prefix /app
	same "$(revfs -C "$MNT" kv get /app/f --print-value-only)" 1
	echo 2 >"$MNT/f"
	eject
	same "$(ls -A "$MNT") $(<"$MNT/f")" "f 2"
	mount_store --rev 2
	eject
	same "$(<"$MNT/app/f") $(<"$MNT/f")" "1 2"
}

@test "paths past PATH_MAX go in and out, and one too long for a key is refused" {
	name=$(printf 'd%.0s' {1..250})
	mkdir "$MNT"
	# deep LEVELS PERL: runs that at the bottom.
	deep() { perl -e 'chdir $ENV{MNT}; for (1..$ARGV[0]) { mkdir $ARGV[1]; chdir $ARGV[1] or die $! }'"$2" "$1" "$name"; }
	deep 20 'open F, ">f" or die; print F "old"; close F; link "f", "g" or die'
	adopt
	deep 20 'open F, ">f" or die; print F "new"; close F or die'
	eject
	same "$(deep 20 'open F, "g"; print <F>, (stat "f")[3]')" new2
	deep 270 ''
	rm -r "$STORE"
	fails_with "longer than the 65536 bytes of a key" adopt
	[[ ! -e $STORE ]]
}

@test "an undo passes over a second adoption, unless that took in changes" {
	mkdir -p "$MNT" && echo good >"$MNT/f"
	adopt
	echo bad >"$MNT/f"
	eject
	adopt
	revfs undo "$MNT"
	same "$(cat "$MNT/f")" good
	eject
	echo plain >"$MNT/f"
	adopt
	fails_with 'revfs undo 6 takes back the changes that it took in' revfs undo "$MNT"
	revfs -C "$MNT" undo 6
	same "$(cat "$MNT/f")" good
}

@test "the policy that a waiting sudo has open does not stop an eject" {
	mkdir -p "$MNT" && echo old >"$MNT/sudoers"
	adopt
	echo new >"$MNT/sudoers"
	cp /bin/bash "$WORK/sudo"
	# shellcheck disable=SC2016 # it is for the other shell
	local waits='"$0" eject "$1" 7<&-; exit'
	# shellcheck disable=SC2016
	fails_with '(sudo) has' "$WORK/sudo" -c 'exec 7>>"$1/sudoers";'"$waits" "$REVFS" "$MNT"
	# shellcheck disable=SC2016
	"$WORK/sudo" -c 'exec 7<"$1/sudoers";'"$waits" "$REVFS" "$MNT"
	run ! mountpoint -q "$MNT"
	same "$(cat "$MNT/sudoers")" new
}
