#!/usr/bin/env bats
# revfs purge: what it drops, what it leaves, and that no file of the store keeps the bytes.

load ../helpers
load retention

@test "a purge drops a path's past versions, from tags too, and keeps the current one" {
	echo one >f
	echo "$SECRET" >f
	echo other >g
	revfs tag leaked
	echo three >f
	cat @rev/2/f @rev/3/f @tag/leaked/f @history/f/3 >/dev/null
	is_stored
	same "$(revfs purge f --yes)" "purged 2 versions of f"
	is_erased
	for _ in cached remounted; do
		missing @rev/2/f @rev/3/f @tag/leaked/f @history/f/3
		same "$(names @tag/leaked) $(names @history/f) $(cat f @rev/5/f @rev/4/g | xargs)" "g 5 three three other"
		same "$(revision)" 5
		is_sound
	done
	same "$(revfs purge f --yes)" "no past version to purge"
}

@test "no older version shows in the place of a purged one" {
	echo one >f
	echo "token $SECRET" >f
	echo "$SECRET again" >f
	echo four >f
	same "$(echo "$SECRET" | revfs purge --containing - --yes)" "purged 2 versions of f"
	is_erased
	for _ in loose packed; do
		same "$(cat @rev/2/f @rev/5/f | xargs) $(names @history/f)" "one four 2 5"
		missing @rev/3/f @rev/4/f
		same "$(cut -f1,4 @log | xargs)" "2 put 5 put"
		same "$(revfs kv get /f --rev 4)" ""
		is_sound
		revfs defrag
	done
}

@test "the bytes are in no log, free page, block or delta's base" {
	noise 200000 >"$WORK/large"
	noise 3000 >"$WORK/medium"
	for pack in 'revfs defrag' 'revfs sync'; do
		for name in large medium; do
			cp "$WORK/$name" $name
			{ head -c 1500 "$WORK/$name" && echo "$SECRET" && tail -c +1500 "$WORK/$name"; } >$name
		done
		echo "$SECRET" >small
		ln -s "$SECRET" link
		$pack
		for name in large medium; do
			{ cat "$WORK/$name" && echo later; } >$name
		done
		rm small link
		$pack
		is_stored
		revfs purge --containing <(echo "$SECRET") --yes
		is_erased
		cmp @rev/2/large "$WORK/large"
		cmp "@history/medium/$(names @history/medium | cut -d' ' -f1)" "$WORK/medium"
	done
	is_sound
}

@test "a secret that was cut off or overwritten in place goes too" {
	{ noise 100000 && echo "$SECRET"; } >shortened
	{ echo "$SECRET" && noise 100000; } >overwritten
	revfs defrag
	truncate -s 100000 shortened
	noise 100 | dd of=overwritten conv=notrunc status=none
	is_stored
	revfs purge shortened overwritten --yes
	is_erased
}

@test "a text is found across the blocks of a large, sparse file, and in extended attributes" {
	remount --xattr
	noise 262140 >f
	echo "$SECRET" >>f
	truncate -s 20G sparse
	echo "$SECRET" >>sparse
	touch marked
	setfattr -n user.token -v "$SECRET" marked
	rm f sparse marked
	same "$(echo "$SECRET" | revfs purge --containing - --yes | cut -d' ' -f2,5 | xargs)" "1 f 1 marked 1 sparse"
	is_erased
}

@test "compact with defrag erases as much" {
	{ noise 70000 && echo "$SECRET"; } >large
	echo "$SECRET" >small
	touch "$SECRET"
	revfs defrag
	truncate -s 70000 large
	rm small "$SECRET"
	touch later
	is_stored
	revfs compact latest
	revfs defrag
	is_erased
	is_sound
}

@test "the names of deleted files leave the saved index" {
	mkdir d
	(cd d && touch a{1..700} z{1..700} "m-$SECRET-"{1..700})
	remount
	rm d/m-*
	is_stored
	revfs purge "d/m-$SECRET-"{1..700} --yes >/dev/null
	is_erased
	is_sound
	same "$(find d -type f | wc -l)" 1400
}

@test "a purge of a path takes the same version under its other names, and names the copies" {
	echo "$SECRET" >tmp
	mv tmp f
	ln f hard
	cp f copy
	cp f old-copy
	rm hard old-copy
	echo clean >f
	same "$(revfs purge f --dry-run | sed 's/^would purge/purged/')" "$(revfs purge f --yes | tee "$WORK/said")"
	same "$(cut -d' ' -f1,5- "$WORK/said")" "$(lines 'purged f' 'purged hard' 'purged tmp' \
		'still version of copy' 'still version of old-copy')"
	same "$(names @history) $(cat copy)" "copy f old-copy $SECRET"
}

@test "it says which current files hold the text, and keeps to the paths that it is given" {
	mkdir a b
	echo "$SECRET" | tee a/f b/f b/now @inline/note
	echo clean | tee a/f b/f
	same "$(echo "$SECRET" | revfs purge a --containing - --yes)" "$(lines 'purged 1 version of a/f' \
		'still in 1 past version of b/f' 'still in the current version of b/now' 'still in @inline/note')"
}

@test "a dry run changes nothing, and off a terminal a purge needs --yes" {
	echo one >f
	echo two >f
	same "$(revfs purge --dry-run f)" "would purge 1 version of f"
	run -2 revfs purge f </dev/null
	[[ $output == *--yes* ]]
	echo n | SHELL=/bin/bash script -qec 'revfs purge f' /dev/null >"$WORK/screen" && false
	grep -q 'would purge 1 version of f' "$WORK/screen"
	same "$(cat @rev/2/f)" one
	echo y | SHELL=/bin/bash script -qec 'echo one | revfs purge --containing -' /dev/null
	missing @rev/2/f
}

@test "bad input is refused, and drops nothing" {
	echo one >f
	echo two >f
	fails_with 'nothing was purged' revfs purge f typo --yes
	fails_with 'empty' revfs purge '' --yes
	fails_with 'name the path itself' revfs purge @rev/2/f --yes
	fails_with 'no text' revfs purge --containing <(echo ' ') --yes
	fails_with 'give a part of it' revfs purge --containing /dev/zero --yes
	fails_with 'No such file' revfs purge --containing "$WORK/none" --yes
	run -2 revfs purge --yes
	remount --read-only
	fails_with 'read-only' revfs purge f --yes
	same "$(cat @rev/2/f)" one
}

@test "names are printed as text" {
	echo one >$'a\nb\e[31m'
	rm a?b*
	same "$(revfs purge . --yes)" 'purged 1 version of a\nb\033[31m'
}

@test "restore and undo do not take a purged version for a missing file" {
	echo one >f
	echo one >g
	revfs run -- sh -c "echo $SECRET >f"
	revfs run -- sh -c 'echo three >f; echo three >g'
	revfs purge f --yes
	same "$(revfs history --json | jq -c '[.[].changes[] | .status + .path]')" '["Mf","Mg","Ag"]'
	[[ $(revfs history -p; revfs log -p; revfs diff 2 latest) != *"$SECRET"* ]]
	same "$(revfs blame --json f | jq '.[].revision')" 5
	fails_with 'f: its version from before was purged' revfs undo
	fails_with 'no earlier version is kept of f' revfs undo
	fails_with 'was purged or excluded' revfs restore 4 f
	revfs restore 4 2>"$WORK/said"
	grep -q 'stay as they are' "$WORK/said"
	same "$(cat f g | xargs)" "three one"
}

@test "an open file is saved first, and an open version or transaction makes the purge fail" {
	{ echo "$SECRET" && noise 100000; } >f
	mkdir @txn/t
	exec 4>f 5<@rev/2/f
	echo clean >&4
	fails_with 'a transaction' revfs purge f --yes
	cmp @txn/t/f @rev/2/f
	ctl 'abort t'
	fails_with 'still has one of them open' revfs purge f --yes
	same "$(head -n 1 <&5)" "$SECRET"
	exec 4>&- 5<&-
	revfs defrag
	is_erased
	same "$(cat f)" clean
}

@test "a directory whose past was purged is closed to others in the snapshots that lack its mode" {
	remount --allow-other --share-history
	mkdir -m 700 d
	echo private >d/f
	chmod 750 d
	stat @rev/3/d/f
	revfs purge d --yes
	fails_with 'Permission denied' as_user cat @rev/3/d/f
	same "$(cat @rev/3/d/f)" private
}

@test "a disk with no room for a copy of the tables fails the purge, and a later one finishes it" {
	unmount_store
	mkdir "$WORK/disk"
	mount -t tmpfs -o size=64m tmpfs "$WORK/disk"
	# shellcheck disable=SC2034 # mount_store reads it
	STORE=$WORK/disk/store
	mount_store
	cd "$MNT"
	echo "$SECRET" >f
	echo clean >f
	noise 6000000 | split -b 3000 -a 3
	revfs defrag
	is_stored
	cat /dev/zero >"$WORK/disk/filler" || true
	fails_with 'may hold their bytes' revfs purge f --yes
	rm "$WORK/disk/filler"
	revfs purge f --yes
	is_erased
	same "$(cat f)" clean
	is_sound
}

@test "a purge of a path names the file's other names that keep versions" {
	echo "$SECRET" >old
	echo clean >new
	mv new old
	echo unrelated >other
	echo unrelated again >other
	mv old f
	same "$(revfs purge f --dry-run)" "$(revfs purge f --yes | tee "$WORK/said")"
	same "$(cat "$WORK/said")" "$(lines 'no past version to purge' 'kept 1 past version under the other name old')"
	revfs purge old --yes
	is_erased
	same "$(revfs purge f --yes)" "no past version to purge"
}

@test "it says when the text stays in a name or in a directory's attributes" {
	remount --xattr
	mkdir d
	setfattr -n user.token -v "$SECRET" d
	setfattr -x user.token d
	echo "$SECRET" >"with-$SECRET"
	touch "empty-$SECRET"
	rm ./*"$SECRET"
	same "$(revfs purge --containing <(echo "$SECRET") --yes)" "$(lines "purged 1 version of with-$SECRET" \
		'still in 1 past version of d/' "still in the name of empty-$SECRET")"
	revfs purge d "empty-$SECRET" --yes
	is_erased
}

@test "a text from a file of Windows is found, and one that may miss the secret gets a warning" {
	echo "token $SECRET" >f
	rm f
	[[ $(echo "$SECRET " | revfs purge --containing - --yes 2>&1) == *'white space'*'no past version'* ]]
	[[ $(echo "$SECRET" | iconv -t UTF-16 | revfs purge --containing - --yes 2>&1) == *UTF-16*'no past version'* ]]
	same "$(printf '\xef\xbb\xbf%s\r\n' "$SECRET" | revfs purge --containing - --yes)" "purged 1 version of f"
}

@test "a directory whose mode was purged is not restored open to all" {
	mkdir -m 700 d
	echo private | tee d/f d/g
	chmod 750 d
	revfs purge d --yes
	rm -r d
	revfs restore 4 2>"$WORK/said"
	grep -q 'the mode 0700' "$WORK/said"
	same "$(stat -c %a d) $(names d)" "700 f g"
	is_sound
}

@test "a patch says that the version before it was purged, and not compacted" {
	echo one >f
	revfs run -- sh -c 'echo two >f'
	revfs purge f --yes
	same "$(revfs log -p f | sed -n 2p)" "The version before this one was purged or excluded"
	[[ $(revfs history -p f) == *'was purged or excluded'* && $(revfs history --stat f) == *dropped* ]]
}
