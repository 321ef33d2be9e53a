#!/usr/bin/env bats
# The files beneath an adopted directory's mount, and programs that go on using them.

load ../helpers
load ../holder
load ../namespace
load adopt

setup() {
	common_setup
	mkdir -p "$MNT"/{directory,becomes-file}
	for name in same edited removed becomes-directory linked directory/f; do echo old >"$MNT/$name"; done
	ln "$MNT/linked" "$MNT/directory/linked"
	mkdir beneath
	mount --bind --make-private "$MNT" beneath
}

teardown() {
	holder_stop
	common_teardown
}

is_stopped() {
	grep -q 'stopped by SIGSTOP' trace
}

@test "what changes between the copy and the mount is taken in" {
	# The daemon begins to watch for signals after the first pass, and before it mounts.
	strace -D -o trace -e trace=signalfd4 -e inject=signalfd4:signal=STOP \
		revfs adopt "$MNT" --store "$STORE" -f >printed 2>&1 3>&- &
	eventually is_stopped
	(
		cd "$MNT"
		echo new | tee edited added >linked
		rm removed becomes-directory && rmdir becomes-file
		mkdir becomes-directory && echo new >becomes-file && mv directory moved
		setfacl -m u:1:r edited
	)
	cp -a "$MNT" copy
	kill -CONT $!
	eventually grep -q "needs an option that the mount lacks" printed
	grep -q "^adopted $MNT: 9 entries" printed
	grep -q "revfs allow_other,acl 0 0" printed
	diff -r copy "$MNT"
	[[ $MNT/linked -ef $MNT/moved/linked ]]
	same "$(revision) $(<"$MNT/@rev/2/edited") $(ls "$MNT/@history/same")" "3 old 2"
	unmount_store
	wait $!
	run -0 mount_store
	same "$output" ""
}

@test "a program that writes all through an adopt and an eject loses no file" {
	write_files() {
		local i
		for ((i = 1; ; i++)); do
			echo "$i" >"$MNT/directory/$1$i"
			echo "$i" >>"$1.done"
			[[ ! -e stop ]] || return 0
		done
	}
	write_files n 3>&- &
	eventually test -s n.done
	adopt
	touch stop
	wait $!
	last=$(tail -n 1 n.done)
	same "$(find "$MNT/directory" -name 'n*' | wc -l)" "$last"
	eject
	# The one that was open as the mount came may have got its bytes beneath it.
	same "$(cat "$MNT"/directory/n* | sort -un)" "$(seq "$last")"
}

@test "adopt names the processes that still use the originals, its own shell too" {
	sleep 60 4<"$MNT/edited" 3>&- &
	eventually test "/proc/$!/fd/4" -ef "$MNT/edited"
	cd "$MNT"
	revfs adopt . --store "$STORE" 2>"$WORK/said" 3>&-
	kill $!
	grep -qE "^revfs: process $! \(.*\) still has the original $MNT/edited open; restart it$" "$WORK/said"
	grep -qE "^revfs: process $BASHPID .* is still working in the original $MNT; have it cd" "$WORK/said"
	run ! grep '(revfs)' "$WORK/said"
	cd "$PWD"
	fails_with "cd out first" revfs eject .
	same "$(revision)" 2
	[[ ! -e $WORK/beneath/.revfs-eject ]]
}

@test "mount says that it hides files, unless they are adopted and unchanged" {
	run -0 --separate-stderr revfs mount other "$MNT" 3>&-
	# shellcheck disable=SC2154 # run sets it
	same "$output$stderr" "revfs: the mount hides the files in $MNT; to take them in, unmount it and use \`revfs adopt\`"
	unmount_store
	adopt
	echo new >"$MNT/edited"
	revfs -C "$MNT" compact 3
	unmount_store
	same "$(mount_store 2>&1)" ""
	unmount_store

	rm "$MNT/removed"
	[[ $(mount_store 2>&1) == *"hides files in $MNT that have changed since \`revfs adopt\`; "* ]]
	# The same size and mtime.
	touch -r beneath/same stamp && echo odd >beneath/same && touch -r stamp beneath/same
	unmount_store
	[[ $(mount_store 2>&1) == *"changed since \`revfs adopt\`, such as same; "* ]]
}

@test "eject keeps the originals that have changed, and only those" {
	adopt
	echo tree >"$MNT/edited" && echo tree >"$MNT/edited.revfs-hidden"
	rm -r "$MNT"/{removed,directory,becomes-directory} && rmdir "$MNT/becomes-file"
	echo tree | tee "$MNT/becomes-file" >"$MNT/linked" && mkdir "$MNT/becomes-directory"
	revfs -C "$MNT" compact "$(revision)"
	for name in same edited added directory/added becomes-file/added becomes-directory; do
		echo "beneath $name" >"beneath/$name"
	done
	run -0 eject
	same "$(grep -c "^revfs: kept $MNT/.*, which the mount hid" <<<"$output")" 6
	cd "$MNT"
	same "$(grep -r . | LC_ALL=C sort)" "added:beneath added
becomes-directory.revfs-hidden:beneath becomes-directory
becomes-file.revfs-hidden/added:beneath becomes-file/added
becomes-file:tree
directory/added:beneath directory/added
edited.revfs-hidden.revfs-hidden:beneath edited
edited.revfs-hidden:tree
edited:tree
linked:tree
same.revfs-hidden:beneath same
same:old"
}

@test "with a damaged manifest, eject keeps every original that differs" {
	adopt
	echo tree >"$MNT/edited" && rm "$MNT/removed"
	printf 'garbage!' | dd of="$STORE/originals" bs=1 seek=8 conv=notrunc status=none
	eject
	same "$(cat "$MNT"/{edited,edited.revfs-hidden,removed} | xargs)" "tree old old"
	[[ ! -e $MNT/same.revfs-hidden ]]
}

@test "a mount that fstab makes after an eject can be ejected in turn" {
	adopt
	echo new >"$MNT/linked"
	eject
	[[ $(mount_store 2>&1) == *"hides the files in $MNT"* ]]
	echo newer | tee "$MNT/linked" >"$MNT/edited" && rm "$MNT/removed"
	cp -a "$MNT" copy
	eject
	diff -r copy "$MNT"
}

# adopt_while_mapped DIRECTORY: a program writes its file `mapped` in memory, before and after.
adopt_while_mapped() {
	head -c 4096 /dev/zero >"$1/mapped"
	holder open "$WORK/$1/mapped" && holder map 4096 && holder close
	holder poke 0 old
	revfs adopt "$1" --store "$STORE" 3>&-
	holder poke 0 new
	holder_stop
}

@test "eject keeps an original that was written through a memory map" {
	loop_disk "$WORK/disk" 24M
	adopt_while_mapped disk
	echo tree >disk/mapped
	revfs eject disk
	same "$(<disk/mapped) $(head -c 3 disk/mapped.revfs-hidden)" "tree new"

	mkdir memory && mount -t tmpfs none memory
	STORE=$WORK/second adopt_while_mapped memory
	revfs eject memory
	same "$(head -q -c 3 memory/mapped{,.revfs-hidden})" oldnew
}

@test "adopt names a process that has an original open in another mount namespace" {
	# shellcheck disable=SC2016 # the inner shell expands it
	unshare --mount --propagation unchanged bash -c "$(declare -f namespace_drop_copies)"'
		namespace_drop_copies; exec sleep 60 4<"$MNT/edited"' 3>&- &
	eventually test "/proc/$!/fd/4" -ef "$MNT/edited"
	adopt 2>said
	kill $!
	grep -qE "^revfs: process $! \(.*\) still has the original $MNT/edited open" said
}

@test "adopt names the files that lose a link to the outside, and eject leaves unchanged ones linked" {
	ln "$MNT/same" "$MNT/edited" .
	run -0 adopt
	[[ ${lines[2]} == "revfs: 2 files are no longer hard-linked to a name outside the directory: "*", and more" ]]
	echo new >"$MNT/edited"
	eject
	[[ same -ef $MNT/same ]]
	same "$(cat edited "$MNT/edited" | xargs)" "old new"
}
