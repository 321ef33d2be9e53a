#!/usr/bin/env bats
# What receive refuses, and that it then leaves the store as it was.

load ../helpers
load copies

# The copy has revision 2, and `stream` leads on from there.
setup() {
	common_setup
	mount_store
	echo one >mnt/f
	echo old >mnt/@inline/note
	revfs -C mnt tag old
	copy_over
	BEFORE=$(state_of_copy)
	head -c 200000 /dev/urandom >mnt/large
	echo two >mnt/f
	echo new >mnt/@inline/note
	revfs -C mnt tag -d old
	revfs -C mnt tag new
	revfs -C mnt send --since 2 >stream
}

unchanged() {
	same "$(state_of_copy)" "$BEFORE"
}

@test "a damaged, short or overlong stream is refused" {
	local size at
	size=$(stat -c %s stream)
	for at in 17 30 150 100000 $((size - 60)) $((size - 1)); do
		perl -0777 -pe "substr(\$_, $at, 1) ^= 'A'" stream >bad
		fails_with 'revfs: the stream is ' revfs receive copy <bad
		fails_with 'cut short' revfs receive copy < <(head -c "$at" stream)
	done
	fails_with 'more bytes follow' revfs receive copy < <(cat stream stream)
	fails_with 'not a stream' revfs receive copy </etc/passwd
	fails_with 'is empty' revfs receive copy </dev/null
	fails_with 'newer revfs' revfs receive copy <<<'revfs stream 2'
	unchanged
	revfs receive copy <stream
	copy_is_equal
}

@test "an absurd size is refused without waiting for its bytes" {
	mkfifo pipe
	exec 5<>pipe
	printf 'revfs stream 1\n\001\377\377\377\377' >&5
	fails_with 'too large' timeout 10 revfs receive copy <pipe
}

@test "a failed first receive leaves nothing behind" {
	revfs -C mnt send | head -c -1 >bad
	mkdir -p place/empty
	fails_with 'cut short' revfs receive place/new <bad
	fails_with 'cut short' revfs receive place/empty <bad
	fails_with 'leaves a gap' revfs receive place/new <stream
	same "$(find place | paste -sd ' ')" 'place place/empty'
	touch place/empty/file
	revfs -C mnt send >whole
	run ! revfs receive place/empty <whole
	same "$(ls place/empty)" file
}

@test "a gap, an old stream and a mounted store are refused" {
	revfs -C mnt send --since 3 >later
	fails_with 'send with --since 2' revfs receive copy <later
	look
	fails_with 'in use' revfs receive copy <stream
	leave
	unchanged
	cp stream earlier
	echo three >mnt/f
	copy_over --since 2
	fails_with 'out of date' revfs receive copy <earlier
	fails_with 'in the future' revfs -C mnt send --since 99
}

@test "a stream from another store is refused" {
	revfs mount "$WORK/other.data" "$WORK/other" 3>&-
	echo one >other/f
	echo two >other/f
	fails_with foreign revfs receive copy < <(revfs -C other send)
	fails_with foreign revfs receive copy < <(revfs -C other send --since 2)
	revfs -C other compact latest
	fails_with foreign revfs receive copy < <(revfs -C other send)
	unchanged
}

@test "a copy that has gone its own way is refused" {
	revfs mount "$WORK/copy" "$WORK/old" 3>&-
	echo mine >old/f
	leave
	BEFORE=$(state_of_copy)
	fails_with 'copy has gone its own way' revfs receive copy <stream
	fails_with 'copy has gone its own way' revfs receive copy < <(revfs -C mnt send --since 3)
	fails_with 'copy has gone its own way' revfs receive copy < <(revfs -C mnt send)
	unchanged
}

@test "a sender that was put back to an earlier state is refused" {
	unmount_store
	cp -a store earlier
	mount_store
	echo first >mnt/f
	copy_over --since 2
	unmount_store
	rm -r store
	mv earlier store
	mount_store
	echo other >mnt/f
	echo later >mnt/f
	fails_with 'sender has gone its own way' revfs receive copy < <(revfs -C mnt send --since 5)
}

# receive_most STORE SIGNAL: the receiver gets the signal while it waits for the last byte.
receive_most() {
	rm -f pipe
	mkfifo pipe
	revfs receive "$1" <pipe 3>&- &
	exec 5>pipe
	head -c -1 stream >&5
	sleep 0.3
	kill "-$2" $!
	wait $! || true
	exec 5>&-
}

@test "a receive that is killed changes nothing, and can be run again" {
	perl -e 'for (1 .. 3000) { open my $f, ">", "mnt/n$_" or die; print $f "x" x 2000 }'
	revfs -C mnt send --since 2 >stream
	receive_most copy KILL
	revfs check copy
	unchanged
	receive_most copy KILL
	revfs receive copy <stream
	look
	same_hash
	leave

	revfs -C mnt send >stream
	receive_most new TERM
	[[ ! -e new && ! -e .new.import ]]
	receive_most new KILL
	[[ ! -e new ]]
	revfs receive new <stream
	[[ ! -e .new.import ]]
}

@test "a receive that is killed at any flush is whole or nothing" {
	local flush after outcomes=
	cp -a copy start
	revfs receive copy <stream
	after=$(state_of_copy)
	for ((flush = 1; flush <= 4; flush++)); do
		rm -r copy
		cp -a start copy
		strace -f -o /dev/null -e trace=fdatasync -e "inject=fdatasync:signal=KILL:when=$flush" \
			revfs receive copy <stream || outcomes+=k
		[[ $(state_of_copy) == "$after" ]] || unchanged
	done
	[[ $outcomes == k* ]]
}

@test "a full disk changes nothing, and the room comes back" {
	loop_disk "$WORK/disk" 64M
	mv copy disk/copy
	ln -s disk/copy copy
	head -c 70M /dev/urandom >mnt/huge
	fails_with 'no room' revfs receive copy < <(revfs -C mnt send --since 2)
	below "$(du -sm disk/copy/chunks | cut -f1)" 2
	unchanged
	fails_with 'no room' revfs receive disk/new < <(revfs -C mnt send)
	same "$(cd disk && shopt -s dotglob && echo *)" 'copy lost+found'
	revfs receive copy <stream
}

@test "a stream is kept off a terminal, and only the owner may send" {
	fails_with 'binary' script -qec 'revfs -C mnt send' /dev/null
	fails_with 'pipe or a file' script -qec 'revfs receive copy' /dev/null
	remount --allow-other
	fails_with 'only root' as_user revfs -C mnt send
}
