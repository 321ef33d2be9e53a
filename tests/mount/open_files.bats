#!/usr/bin/env bats
# Changes from outside the tree (commits, restores, raw keys, leases) meet files that are open.

load ../helpers
load ../holder

setup() {
	common_setup
	mount_store
	cd "$MNT" || return
}

teardown() {
	holder_stop
	common_teardown
}

# in_history PATH TEXT: some version of PATH is exactly TEXT.
in_history() {
	grep -qxF -- "$2" "@history/$1"/*
}

@test "a commit that renames an open file's directory takes the file and its unsaved bytes along" {
	mkdir logs
	printf saved, >logs/app
	holder open "$MNT/logs/app" append
	holder write 0 before,
	revfs atomic -- mv logs old
	holder write 0 after
	holder fsync
	same "$(revfs kv get /old/app --print-value-only)" saved,before,after
	holder_answers "$(stat -c '%i 1' old/app)" inode
	[[ ! -e logs ]]
}

@test "a commit that rotates a log leaves the writer with the renamed file" {
	local maker
	for maker in 'printf saved, >log' 'revfs kv put /log saved,'; do
		rm -f log
		echo older >log.1
		eval "$maker"
		holder open "$MNT/log" append
		holder write 0 before,
		revfs atomic -- sh -c 'mv log log.1; printf new >log'
		holder write 0 after
		holder close
		same "$(cat log.1 log)" saved,before,afternew
	done
}

@test "a commit that swaps two files, or links one, keeps a mapped writer with its own" {
	printf AAAA >a
	printf BBBB >b
	holder open "$MNT/a"
	holder map 4
	holder poke 0 1
	revfs atomic -- sh -c 'mv a t; mv b a; mv t b'
	holder poke 1 2
	revfs atomic --retry 1 -- ln b c
	holder poke 2 3
	holder msync
	same "$(cat a b c @rev/latest/c)" BBBB123A123A123A
	holder_answers "$(stat -c '%i 2' c)" inode
}

@test "a commit that changes or removes a file with unsaved bytes saves them and is refused" {
	local command
	for command in 'echo more >>f' 'rm f' 'chmod 600 f' 'echo new >t; mv t f'; do
		rm -f f
		printf old >f
		holder open "$MNT/f"
		holder map 3
		holder poke 0 new
		fails_with 'f was changed' revfs atomic -- sh -c "$command"
		same "$(cat @rev/latest/f)" new
		revfs atomic -- sh -c "$command"
		holder unmap
		holder close
	done
}

@test "a commit that removes the directory of a file that was never saved is refused" {
	mkdir d
	holder open "$MNT/d/new" trunc
	holder write 0 precious
	fails_with 'd/new was created' revfs atomic -- rm -r d
	same "$(cat @rev/latest/d/new)" precious
}

@test "a commit that replaces the directory of a file that was never saved is refused" {
	mkdir d e
	holder open "$MNT/d/new" trunc
	holder write 0 precious
	fails_with 'd/new was created' revfs atomic -- sh -c 'mv d old && mv e d'
	same "$(cat @rev/latest/d/new)" precious
}

@test "a commit leaves other open files unsaved" {
	printf old >f
	holder open "$MNT/f" trunc
	holder write 0 half
	revfs atomic -- cp f copy
	same "$(cat copy @rev/latest/f f)" oldoldhalf
}

@test "a commit takes in what was written through a map inside the transaction" {
	printf old >f
	mkdir @txn/t
	holder open "$MNT/@txn/t/f"
	holder map 3
	holder poke 0 new
	echo commit t >@ctl
	same "$(cat f)" new
}

@test "fsync fails for bytes that an abandoned transaction took with it" {
	mkdir @txn/t
	holder open "$MNT/@txn/t/f" trunc
	holder write 0 gone
	rmdir @txn/t
	holder_answers ESTALE fsync
}

@test "a restore saves mapped writes first, and the map then shows what was restored" {
	printf old >f
	holder open "$MNT/f"
	holder map 3
	holder poke 0 new
	revfs restore 2 f
	holder_answers old peek 0 3
	holder unmap
	holder close
	same "$(cat f)" old
	in_history f new
}

@test "a raw put or delete saves what was written first, by write or through a map" {
	printf old >f
	holder open "$MNT/f"
	holder write 0 one
	revfs kv put /f put
	same "$(cat f)" put
	holder map 3
	holder poke 0 two
	revfs kv del / --prefix
	[[ ! -e f ]]
	in_history f one
	in_history f two
	holder fsync
}

@test "fsync fails for writes to a file that a change from outside has removed" {
	local remover
	for remover in 'revfs kv del /d/f' 'revfs kv del /d --prefix' 'revfs restore 1' \
		'revfs atomic -- rm -r d' 'revfs atomic -- sh -c "echo x >t; mv t d/f"'; do
		mkdir -p d
		printf old >d/f
		holder open "$MNT/d/f"
		eval "$remover"
		holder write 0 new
		holder_answers ESTALE fsync
		holder_answers ESTALE fsync
		holder_answers new read 0 3
		holder close
		revfs sync
	done
}

@test "fsync succeeds for a file that was unlinked through the mount" {
	holder open "$MNT/f"
	rm f
	holder write 0 scratch
	holder fsync
}

@test "revoking a lease saves its open files first, and they do not come back" {
	local id
	id=$(revfs kv lease grant 600 | cut -d' ' -f2)
	revfs kv put /f old --lease "$id"
	holder open "$MNT/f"
	holder write 0 new
	revfs kv lease revoke "$id"
	holder close
	in_history f new
	[[ ! -e f ]]
}

@test "fsync fails for unsaved bytes whose lease has run out" {
	local id
	id=$(revfs kv lease grant 3 | cut -d' ' -f2)
	revfs kv put /f old --lease "$id"
	holder open "$MNT/f"
	holder write 0 new
	eventually test ! -e f
	holder_answers ESTALE fsync
	holder close
	[[ ! -e f ]]
}

@test "names that come back with a hard link are found, though they were looked up while missing" {
	local how
	for how in restore commit; do
		echo x >"a-$how"
		mkdir -p "$how/deep"
		ln "a-$how" "$how/deep/b"
		ln "a-$how" "z-$how"
		echo y >"$how/other"
		rm -r "$how" "z-$how"
		[[ ! -e $how && ! -e z-$how ]]
	done
	revfs restore 7
	same "$(cat restore/other restore/deep/b z-restore | xargs)" 'y x x'
	revfs atomic -- sh -c 'mkdir -p commit/deep; ln a-restore commit/deep/b; ln a-restore z-commit'
	same "$(stat -c %h commit/deep/b z-commit a-restore | xargs)" '5 5 5'
}

@test "a hard link stops counting when its directory is deleted from outside" {
	mkdir -p d/e
	echo x >a
	ln a d/e/b
	same "$(stat -c %h a)" 2
	revfs kv del /d/ --prefix
	same "$(stat -c %h a)" 1
}

@test "sync saves open and mapped files" {
	printf old >f
	holder open "$MNT/f"
	holder map 3
	holder poke 0 new
	revfs sync
	same "$(cat @rev/latest/f)" new
}

@test "an open file stays with its key when keys come and go below its name" {
	holder open "$MNT/f" append
	holder write 0 one,
	fails_with 'f was created' revfs atomic -- mkdir f
	revfs kv put /f/below x
	holder write 0 two,
	holder fsync
	same "$(cat f/@value)" one,two,
	holder write 0 three,
	revfs kv del /f/below
	holder write 0 four
	holder fsync
	same "$(cat @rev/latest/f)" one,two,three,four
}

@test "a lease goes with its own name of a hard-linked file" {
	local id
	id=$(revfs kv lease grant 600 | cut -d' ' -f2)
	revfs kv put /leased v --lease "$id"
	ln leased free
	mv free still-free
	mv leased still-leased
	revfs kv lease revoke "$id"
	mv still-free last
	same "$(ls)" last
}

@test "a restore that undoes a rename takes the open file back" {
	mkdir logs
	printf saved, >logs/app
	holder open "$MNT/logs/app" append
	mv logs old
	revfs restore 3
	holder write 0 after
	holder fsync
	same "$(cat @rev/latest/logs/app)" saved,after
}

@test "a commit that replaces a raw key's file leaves the old one to those who have it open" {
	local command
	for command in 'printf NEW >t; mv t f' 'rm f; printf NEW >f'; do
		rm -f f
		revfs kv put /f old
		holder open "$MNT/f"
		revfs atomic -- sh -c "$command"
		holder_answers old read 0 9
		holder close
		same "$(cat f)" NEW
	done
}
