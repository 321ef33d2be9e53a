# What the tests of adopt and eject share. They adopt $MNT, which they make.
# shellcheck shell=bash

adopt() {
	"$REVFS" adopt "$MNT" --store "$STORE" "$@" 3>&-
}

eject() {
	"$REVFS" eject "$MNT"
}

# fill DIRECTORY: files of every type, with every attribute.
fill() (
	mkdir -p "$1" && cd "$1" || exit
	mkdir -p a/b/c empty 'odd dir' sticky shared
	echo one >a/small
	: >a/nothing
	seq 40000 >a/b/large
	printf 'x' >$'odd dir/new\nline\xff'
	echo long >"a/$(printf 'n%.0s' {1..255})"
	echo linked >first && ln first a/b/second && ln first a/b/c/third
	seq 5000 >a/big-link && ln a/big-link sticky/big-link
	truncate -s 1G sparse
	echo middle | dd of=sparse bs=4096 seek=5000 conv=notrunc status=none
	ln -s a/small link && ln -s /nowhere dangling && ln -P link a/link-link
	mkfifo fifo && mknod null c 1 3 && mknod loop b 7 200
	perl -MSocket -e 'socket(S, AF_UNIX, SOCK_STREAM, 0); bind(S, pack_sockaddr_un("socket")) or die'
	cp /bin/true setuid && chown 12:34 setuid a/b && chown -h 56:78 link && chmod 6755 setuid
	chmod 1777 sticky && chmod 2750 shared && chmod 0 a/nothing
	setfattr -n user.note -v hello a/small . empty
	setfattr -h -n trusted.mark -v 0x00ff dangling fifo
	setfacl -m u:12:rw,g:34:r a/b/large
	setfacl -m u:12:rwx,d:u:12:rx,d:g:34:rwx shared
	echo inherited >shared/file
	chown 5:6 . && chmod 751 .
	find . -depth -exec touch -h -m -d '2001-02-03 04:05:06.123456789' {} +
	touch -m -d '1960-01-01 00:00:00.5' a/small empty
	# A time in the future is one that reading does not move, under relatime.
	find . -depth -exec touch -h -a -d '2100-01-01 00:00:00.987654321' {} +
)

# describe DIRECTORY: every attribute that a copy can have, and the bytes.
describe() (
	cd "$1" || exit
	export LC_ALL=C
	find . -print0 | sort -z >"$BATS_TEST_TMPDIR/names"
	xargs -0 stat -c '%N %f %u %g %t:%T %.9X %.9Y' <"$BATS_TEST_TMPDIR/names"
	xargs -0 getfattr -h -d -m - -e hex <"$BATS_TEST_TMPDIR/names" 2>&1 |
		sed '/: Operation not supported$/d'
	find . ! -type d -printf '%p %s %n\n' | sort
	find . -type f -size -100M -print0 | sort -z | xargs -0r md5sum
	# Which names are one file, and that the large file's bytes are in place with holes around them.
	find . ! -type d -links +1 -printf '%p\t%i\n' | sort |
		awk -F '\t' '!($2 in first) { first[$2] = $1 } { print $1, "is", first[$2] }'
	find . -type f -size +100M | sort | while read -r name; do
		echo "$name $(($(stat -c %b "$name") <= 256)) $(dd if="$name" bs=4096 skip=4990 count=20 status=none | md5sum)"
	done
)

# is_described_by FILE DIRECTORY
is_described_by() {
	describe "$2" >"$BATS_TEST_TMPDIR/described"
	diff -a "$1" "$BATS_TEST_TMPDIR/described"
}

# rework DIRECTORY: changes of every kind to a filled directory.
rework() (
	cd "$1" || exit
	echo two >>a/small
	rm first dangling && rm -r 'odd dir'
	echo more >>a/big-link
	mv a/b moved
	rmdir empty && echo now-a-file >empty
	rm fifo && mkdir fifo && echo inside >fifo/file
	ln setuid setuid-too
	cp -a sparse sparse-too && cp -a null null-too && cp -a link link-too && cp -a socket socket-too
	setfattr -h -n trusted.mark -v new link-too
	setfacl -m u:99:r shared/file && setfacl -k shared && setfacl -m d:u:7:r moved
	setfattr -x user.note . && chmod 755 .
	find . -depth -exec touch -h -a -d '2101-01-01' {} +
)
