#!/usr/bin/env bats
# What revfs undo takes back, what it leaves, and when it refuses.
# shellcheck disable=SC2016 # the scripts are for other shells

load ../helpers
load actions

# refuses TEXT ARGUMENT...: with status 1, and nothing changes.
refuses() {
	local before
	before=$(revision)
	run -1 revfs undo "${@:2}"
	[[ $output == *"$1"* ]] || same "$output" "$1"
	same "$(revision)" "$before"
}

@test "repeating it goes further back, and naming an undo redoes" {
	put f one
	put f two
	put g other
	act rm f
	same "$(revfs undo f)" 'undid rm (5) in f as revision 6; revfs undo 6 takes that back'
	same "$(cat f)" two
	revfs undo f
	same "$(cat f)" one
	same "$(revfs undo 7)" 'undid the undo (7) in f as revision 8; revfs undo 8 takes that back'
	same "$(cat f)" two
	revfs undo
	same "$(ls):$(cat f)" f:two
	revfs undo
	same "$(cat f)" one
	revfs undo
	refuses 'there is nothing to undo'
}

@test "paths limit it, and the rest of the action is still to be undone" {
	act_sh 'echo 0 | tee a b c'
	act_sh 'echo 1 | tee -a a b c'
	act_sh 'echo 2 | tee -a a b c'
	revfs undo a
	revfs undo a
	revfs undo b
	same "$(cat a b c | xargs)" '0 0 1 0 1 2'
	revfs undo
	same "$(cat a b c | xargs)" '0 0 1 0 1'
	same "$(revfs undo)" "$(printf 'M\tb\nM\tc\n%s' 'undid tee (5..7) in 2 paths as revision 15; revfs undo 15 takes that back')"
	refuses 'changed nothing there' 14 a
}

@test "a range is the revisions after A, up to B" {
	act_sh 'for f in a b c d; do echo x >$f; done'
	revfs undo 2..4
	same "$(echo *)" 'a d'
	refuses 'put the older one first' 4..2
	refuses 'there is no revision after' 4..4
}

@test "a range that is pasted from history leaves its first revision, and says so" {
	act_sh 'for f in a b c; do echo x >$f; done'
	put d x
	run -0 revfs undo "$(revfs history | awk 'END { print $1 }')"
	same "${lines[-1]}" "undid revisions 3 to 4 in 2 paths as revision 6, but not revision 2, where that action starts; revfs undo 6 takes that back"
	same "$(echo *)" 'a d'
	revfs undo latest
	echo undo 2..5 >@ctl
	same "$(echo *)" a
	revfs undo latest
	for range in 1..4 2..3 3..4 4..5; do
		run -0 revfs undo --dry-run "$range"
		[[ $output == *undid* && $output != *'but not'* ]]
	done
}

@test "text that changed again is merged, and a conflict changes nothing" {
	act_sh 'seq 9 | tee f g h; printf "\0one" >binary'
	act_sh 'sed -i s/2/two/ f g h; printf "\0two" >binary; echo new >new'
	made=$(revision)
	act_sh 'sed -i s/8/eight/ f; sed -i s/two/TWO/ g; printf "\0three" >binary; echo more >>new; rm h'
	refuses 'g: the same lines have changed again' "$made"
	for line in 'binary: it has changed again, and is not text' 'new: it has changed again' \
		'h: it has been deleted since' 'nothing was changed'; do
		[[ $output == *"$line"* ]]
	done
	[[ $output != *' f:'* ]]
	fails_with 'Resource temporarily unavailable' bash -c "echo undo $made >@ctl"
	echo "undo $made f" >@ctl
	same "$(xargs <f)" '1 2 3 4 5 6 7 eight 9'
}

@test "modes, owners and extended attributes are merged apart from the bytes" {
	remount --xattr
	put f one
	act_sh 'chmod 600 f; chown 7 f; setfattr -n user.a -v 1 f'
	made=$(revision)
	act_sh 'chgrp 8 f; echo two >f'
	revfs undo "$made"
	same "$(stat -c '%a %u %g' f):$(cat f):$(getfattr -d f)" '644 0 8:two:'
	act chmod 600 f
	made=$(revision)
	act chmod 640 f
	refuses 'its mode, owner or extended attributes have changed again' "$made"
}

@test "a mode and an ACL are not merged out of step" {
	remount --acl
	act_sh 'echo 1 | tee f g; setfacl -m u:7:r g'
	act_sh 'chmod o-r f; setfacl -b g'
	made=$(revision)
	act_sh 'setfacl -m u:7:r f; chmod o-r g'
	refuses 'f: its mode, owner or extended attributes have changed again' "$made"
	[[ $output == *'g: its mode'* ]]
}

@test "another user's later bytes do not become a set-ID program" {
	act_sh 'echo 1 | tee f g h; chmod 4755 f h; chmod 755 g'
	act chown 7 f g h
	made=$(revision)
	act_sh 'echo 2 | tee f g; chmod u+s g'
	refuses 'f: it has changed again, and would become a privileged program' "$made"
	[[ $output == *'g: it has changed again'* ]]
	revfs undo "$made" h
	same "$(stat -c '%a %u' h)" '4755 0'
}

@test "files get a new mtime, but the undo of a touch is the old one" {
	act_sh 'echo 1 | tee a b; touch -d 2001-01-01 a b'
	act_sh 'echo 2 >a; rm b'
	revfs undo
	same "$(find a b -mmin -5 | paste -sd " ")" 'a b'
	before=$(stat -c %y a)
	act touch -d 2002-01-01 a
	revfs undo
	same "$(stat -c %y a)" "$before"
}

@test "a dry run prints the same and changes nothing, on a read-only mount too" {
	act_sh 'mkdir d; echo 1 >d/f'
	remount --read-only
	dry=$(revfs undo --dry-run)
	refuses read-only
	remount
	same "$(revision)" 3
	same "$(revfs undo)" "$dry"
}

@test "a renamed directory goes back with what was put in it since" {
	act_sh 'mkdir -p d/e; echo 1 | tee d/f d/e/g d/h'
	inode=$(stat -c %i d/f)
	act mv d n
	same "$(newest)" 'R d/ n/'
	made=$(revision)
	act_sh 'echo 2 | tee n/later n/f; mv n/h n/e/h; rm n/e/g'
	same "$(revfs undo "$made" | head -n -1)" $'R\tn/\td/'
	same "$(find . -type f | sort | xargs):$(cat d/f):$(stat -c %i d/f)" "./d/e/h ./d/f ./d/later:2:$inode"
}

@test "the rest of a renamed directory is still to be undone after one of its files" {
	act_sh 'mkdir -p d/e; echo 1 | tee d/f d/e/g'
	before=$(tree)
	act mv d n
	revfs undo n/f
	[[ $(revfs undo) == *'undid mv (6)'* ]]
	same "$(tree)" "$before"
	[[ $(revfs undo) == *'(2..5)'* ]]
}

@test "a symlink stands for itself, and it says so" {
	put real one
	act ln -s real link
	put link two
	run -0 --separate-stderr revfs undo link
	same "${stderr?}" "revfs: link is a symlink, and only the link is meant; for the file, name $MNT/real"
	same "$(ls):$(cat real)" real:two
}

@test "a restore is called one" {
	put f one
	put f two
	revfs restore 2
	[[ $(revfs history -1) == *' revfs  restored: M f' ]]
	[[ $(revfs undo) == 'undid the restore (4) in f '* ]]
}

@test "a file is found after later renames, and comes back into a renamed directory" {
	act_sh 'mkdir d; echo 1 | tee d/f d/g'
	act_sh 'echo 2 >d/f; rm d/g'
	made=$(revision)
	act mv d/f d/renamed
	act mv d n
	same "$(programs n/renamed)" 'mv mv bash bash'
	revfs undo "$made" n/renamed
	same "$(ls n):$(cat n/renamed)" renamed:1
	revfs undo "$made"
	same "$(ls):$(cat n/g)" n:1
}

@test "a rename over a file brings both back, and a name that is taken is a conflict" {
	put a A
	put b B
	act mv a b
	same "$(newest)" 'R a b'
	revfs undo b
	same "$(cat a b | xargs)" 'A B'
	act rm a b
	made=$(revision)
	put a another
	act mkdir b
	refuses 'a: another file has this name now' "$made"
	[[ $output == *'b: another file has this name now'* ]]
}

@test "a directory that it made stays while it holds later work" {
	act_sh 'mkdir -p d/e d/empty; echo 1 >d/e/f'
	put d/e/later 1
	revfs undo 2
	same "$(find d | paste -sd " ")" 'd d/e d/e/later'
}

@test "hard links come back as links" {
	act_sh 'echo 1 >a; for i in {1..40}; do ln a l$i; done'
	before=$(tree)
	for script in 'rm l1 l7' 'sed -i s/1/2/ a' 'echo 2 >>l3' 'ln a more' 'rm *' 'mv l2 moved'; do
		act_sh "$script"
		revfs undo >/dev/null
		same "$(tree)" "$before"
		same "$(stat -c %i ./* | sort -u | wc -l)" 1
	done
	act_sh 'echo 2 >>l3'
	revfs undo a
	same "$(cat l9)" 1
}

@test "what is unsaved in an open or mapped file counts as later work" {
	seq 9 | act tee f g >/dev/null
	act_sh 'echo 10 | tee -a f g; mkdir d'
	made=$(revision)
	holder open "$MNT/f"
	holder map 18
	holder poke 0 X
	exec 7>d/new
	echo kept >&7
	revfs undo "$made"
	exec 7>&-
	same "$(xargs <f):$(cat d/new)" 'X 2 3 4 5 6 7 8 9:kept'
	holder_answers X peek 0 1

	holder poke 2 Y
	revfs undo f
	same "$(xargs <f)" 'X 2 3 4 5 6 7 8 9'
	holder_answers 2 peek 2 1
}

@test "a large undo is one revision" {
	act_sh 'mkdir d; cd d; mkdir {1..30}; touch {1..30}/{1..40}'
	before=$(tree)
	act rm -r d
	made=$(revision)
	revfs undo d >/dev/null
	same "$(revision):$(tree)" "$((made + 1)):$before"
	unmount_store
	revfs check "$STORE"
}

@test "it refuses an action whose start is compacted, and to work inside a transaction" {
	act_sh 'echo 1 >a; echo 1 >b; echo 1 >c'
	fails_with 'cannot be part of a transaction' revfs atomic -- revfs undo
	mkdir @txn/t
	refuses 'cannot be part of a transaction' a @txn/t/b
	rmdir @txn/t
	revfs compact 3
	refuses 'was compacted'
	refuses 'was compacted' 4
}

@test "a word is a revision if it names one, and else a path" {
	put 2 one
	put today one
	put v1 one
	revfs tag v2 4
	revfs undo v2
	[[ ! -e v1 ]]
	revfs undo today
	[[ ! -e today ]]
	put 2 two
	revfs undo -- 2
	same "$(cat 2)" one
	refuses 'no kept revision as a PATH, and is no REV: there is no such tag' missing
	refuses 'ambiguous' 03/04/2026
	refuses "'../mnt/typo' is not a revision" ../mnt/typo
	refuses 'empty' ''
	refuses 'future' 99
}

@test "a file that is named like a time is a path, even when it is gone" {
	tomorrow=$(date -d tomorrow +%F)
	for name in "$tomorrow" latest now; do
		put "$name" one
		put "$name" two
		put other "$name"
		revfs undo "$name"
		act rm "$name"
		put other "$name" again
		revfs undo "$name"
		same "$(cat "$name" other | xargs)" "one $name again"
	done
	revfs undo latest --
	[[ ! -e now ]]
}

@test "names are printed as text" {
	cp "$(command -v touch)" "$WORK/"$'\e[31m\nx'
	act "$WORK/"$'\e[31m\nx' $'a\nb' $'c\td'
	same "$(revfs undo)" "$(printf '%s\n' $'D\ta\\nb' $'D\tc\\td' \
		'undid \033[31m\nx (2..3) in 2 paths as revision 4; revfs undo 4 takes that back')"
}

@test "random actions are undone through every earlier tree" {
	for seed in ${UNDO_SEEDS:-1 2 237 248}; do
		revfs mount "$WORK/$seed" "$WORK/$seed.mnt" 3>&-
		(cd "$WORK/$seed.mnt" && "$BATS_TEST_DIRNAME/model.pl" "$seed" 30)
		revfs unmount "$WORK/$seed.mnt"
		revfs check "$WORK/$seed"
	done
}
