#!/usr/bin/env bats
# Ordinary programs at work. After each, the tree must be the same in its latest snapshot and after
# a remount, when no kernel cache can answer.

load ../helpers

setup() {
	common_setup
	mount_store
	mkdir "$MNT/work"
	cd "$MNT/work" || return
}

# describe DIRECTORY FORMAT
describe() (
	cd "$1" || return
	find . -printf "%P %y %m %U:%G %n %s %l $2\\n" | sort
	find . -type f -exec cksum {} + | sort
)

survives() {
	local before
	before=$(describe . '%i %T@ %C@')
	same "$(describe "$MNT/@rev/latest/work" '')" "$(describe . '')"
	remount
	same "$(describe . '%i %T@ %C@')" "$before"
}

@test "truncating with no write empties the file" {
	echo a >f
	: >f
	same "$(stat -c %s f)" 0
	survives
}

@test "a file renamed while open keeps taking writes" {
	exec 7>tmp
	echo x >&7
	mv tmp f
	echo y >&7
	exec 7>&-
	same "$(cat f) $(ls)" $'x\ny f'
	survives
}

@test "a file unlinked while open lives on, and leaves nothing" {
	mkdir d
	exec 7>d/f
	exec 8<d/f
	rm d/f
	echo x >&7
	rmdir d
	same "$(cat <&8) $(stat -L -c %h /dev/fd/8)" "x 0"
	exec 7>&- 8<&-
	same "$(ls -A)" ""
	survives
}

@test "a file replaced while open keeps its bytes, through a compaction too" {
	head -c 300000 /dev/urandom >"$WORK/old"
	cp "$WORK/old" f
	remount
	exec 7<f
	echo new >g
	mv g f
	revfs compact latest
	cmp - "$WORK/old" <&7
	exec 7<&-
	survives
}

@test "sed -i keeps the mode" {
	echo a >f
	chmod 640 f
	sed -i s/a/b/ f
	same "$(cat f) $(stat -c %a f)" "b 640"
	survives
}

@test "cp -p keeps the time" {
	echo a >"$WORK/source"
	touch -d 2020-01-01 "$WORK/source"
	cp -p "$WORK/source" f
	same "$(stat -c %y f)" "$(stat -c %y "$WORK/source")"
	survives
}

@test "rsync twice copies nothing" {
	rsync -a /usr/include/linux/ copy/
	same "$(rsync -ai /usr/include/linux/ copy/)" ""
	survives
	same "$(rsync -ai /usr/include/linux/ copy/)" ""
	diff -r /usr/include/linux copy
}

@test "tar finds no difference from what it unpacked" {
	tar -C /usr/include -cf "$WORK/archive" linux/netfilter asm-generic
	tar -xf "$WORK/archive"
	survives
	tar -df "$WORK/archive"
}

@test "git clones and collects garbage" {
	git init -q a
	cp -r /usr/include/asm-generic a
	git -C a add .
	git -C a -c user.name=t -c user.email=t@example.org commit -qm first
	git clone -q --no-local a b
	git clone -q a linked
	git -C b gc -q
	survives
	git -C b fsck --strict
	git -C linked fsck --strict
	same "$(git -C b status --porcelain)" ""
}

@test "SQLite runs in WAL mode and vacuums" {
	same "$(sqlite3 db 'pragma journal_mode=wal; create table t(x);
		insert into t values (randomblob(900000)); vacuum; pragma integrity_check')" $'wal\nok'
	survives
	same "$(sqlite3 db 'select length(x) from t; pragma integrity_check')" $'900000\nok'
}

@test "vim saves, and make sees what is out of date" {
	# shellcheck disable=SC2016
	printf 'out: in\n\t@cp $< $@; echo built\n' >Makefile
	echo one >in
	same "$(MAKEFLAGS='' make -s)$(MAKEFLAGS='' make -s)" built
	vim.tiny -u NONE -i NONE -es -c 'set backupcopy=no writebackup' -c 's/one/two/' -c wq in
	survives
	same "$(MAKEFLAGS='' make -s) $(cat out)" "built two"
}

@test "a renamed tree keeps its inode numbers and times" {
	mkdir -p a/b/c
	echo x >a/b/c/f
	local before
	before=$(stat -c '%i %y' a/b a/b/c a/b/c/f)
	mv a z
	[[ ! -e a ]]
	survives
	same "$(stat -c '%i %y' z/b z/b/c z/b/c/f)" "$before"
}

@test "odd names" {
	touch $'\xff' $'a\nb' '100%' '@babel' ' ' "$(printf 'n%.0s' {1..255})"
	same "$(find . -type f -printf x)" xxxxxx
	survives
}

@test "names that sort around the slash" {
	mkdir a a.d a0
	touch a/x a.d/x a0/x a-b 'a b'
	same "$(find . -mindepth 1 -maxdepth 1 -printf x)" xxxxx
	rm -r a
	same "$(ls a.d)$(ls a0)" xx
	survives
}

@test "a child named like its parent" {
	mkdir -p t/t/t
	same "$(find t | wc -l)" 3
	survives
}

@test "appends from many writers all arrive" {
	# shellcheck disable=SC2016
	bash -c 'for w in 1 2 3 4; do (for i in {1..100}; do echo "$w $i" >>log; done) & done; wait'
	same "$(sort -u log | wc -l)" 400
	survives
}

@test "of many exclusive creators, one wins" {
	# shellcheck disable=SC2016
	bash -c 'set -C; for w in 1 2 3 4; do
		(for i in {1..50}; do { echo "$w" >"f$i"; } 2>/dev/null && echo won; done) &
	done; wait' >"$WORK/wins"
	same "$(wc -l <"$WORK/wins") $(cat f* | wc -l)" "50 50"
	survives
}

@test "hard and symbolic links" {
	mkdir d
	echo a >f
	ln f d/hard
	ln -s f soft
	survives
	echo b >>d/hard
	same "$(cat soft) $(stat -c %h f)" $'a\nb 2'
	mv d e
	survives
	[[ f -ef e/hard ]]
	exec 7>>f
	rm f
	echo c >&7
	exec 7>&-
	same "$(stat -c %h e/hard) $(xargs <e/hard)" "1 a b c"
	survives
}

@test "FIFOs, sockets and device nodes" {
	mkfifo pipe
	mknod null c 1 3
	mknod disk b 259 70000
	perl -MIO::Socket::UNIX -e 'IO::Socket::UNIX->new(Local => "socket", Listen => 1) or die $!'
	survives
	same "$(stat -c '%F %Hr:%Lr' pipe null disk socket)" \
		$'fifo 0:0\ncharacter special file 1:3\nblock special file 259:70000\nsocket 0:0'
	echo through >pipe 3>&- &
	same "$(cat pipe)" through
}

@test "scripts and programs run" {
	printf '#!/bin/sh\necho ran\n' >s
	[[ ! -x s ]]
	chmod +x s
	cp /bin/true t
	./t
	survives
	same "$(./s)" ran
	./t
}

@test "times keep their nanoseconds, before 1970 and after 2038 too" {
	touch -d '1960-01-02 03:04:05.000000001 UTC' old
	touch -d '2200-01-02 03:04:05.999999999 UTC' far
	mkdir d
	touch -d '1950-01-02 03:04:05.5 UTC' d
	survives
	same "$(TZ=UTC stat -c %y old far d | cut -d ' ' -f 1,2 | xargs)" \
		"1960-01-02 03:04:05.000000001 2200-01-02 03:04:05.999999999 1950-01-02 03:04:05.500000000"
}

@test "a directory's times survive the compaction of what moved them" {
	mkdir d
	touch d/f
	rm d/f
	touch other
	revfs compact latest
	survives
}
