#!/usr/bin/env bats
# Restores and undos that are too large for one of etcd's transactions.

load recovery

tree_in_etcd() {
	etcdctl get --prefix / -w json | jq -c '.kvs[]? | [.key, .value]'
}

# fill COUNT: the keys /ns/0 and on.
fill() {
	"$TOOLS/cluster/tools/load" put "$ETCD_URLS" /ns/ "$1" >/dev/null
}

# Mounts `a` as a user who may write only below END, so that a change stops at the first key past it.
join_with_rights_below() {
	{
		etcdctl user add root:secret && etcdctl user grant-role root root
		etcdctl user add ann:secret && etcdctl role add some && etcdctl user grant-role ann some
		etcdctl role grant-permission some read '' --from-key
		etcdctl role grant-permission some write . "$1" && etcdctl auth enable
	} >/dev/null
	export ETCDCTL_USER=root:secret
	leave a
	REVFS_ETCD_PASSWORD=secret join a --user ann
}

join_with_all_rights() {
	leave a
	REVFS_ETCD_PASSWORD=secret join a --user root
}

@test "300 deleted keys are refused with the name of --batched, and come back with it" {
	etcd_start
	fill 300
	tree_in_etcd >before
	etcdctl del --prefix /ns/
	etcd_put /other later
	join a
	fails_with 'revfs restore --batched' revfs restore 301 a/ns
	fails_with 'revfs restore --batched' revfs restore 301 a/ns --dry-run
	fails_with 'revfs undo --batched' revfs -C a undo 302
	revfs -C a undo 302 --batched --dry-run | grep 'in 300 paths'
	revfs restore 301 a/ns --batched --dry-run | grep '300 put back'
	same "$(etcd_revision)" 303

	same "$(revfs restore 301 a/ns --batched -m oops)" \
		'restored ns from revision 301 as revisions 304 to 306 (300 put back, 0 deleted)'
	same "$(etcd_value /other) $(find a/ns -type f | wc -l)" 'later 300'
	tree_in_etcd | grep -v "$(printf /other | base64)" | cmp - before
	same "$(revfs history a --json -n 1 | jq -c '.[] | [.first, .last, .message]')" '[304,306,"oops"]'
	revfs restore 301 a/ns --batched | grep 'as it was at revision 301 already'

	revfs -C a undo --batched | grep 'as revisions 307 to 309; revfs undo --batched 309 takes that back'
	same "$(etcd_keys /)" /other
	same "$(revfs restore 306 a --batched --json | jq -c '[.first, .revision, .restored]')" '[310,312,300]'
}

@test "batches fit any limits, keep attributes and hard links, and are one if that fits" {
	etcd_start 1 --max-txn-ops=8 --max-request-bytes=100000
	join a
	for name in 1 2 3 4 5; do
		head -c 60000 /dev/urandom >"a/large$name"
		echo "$name" >"a/linked$name"
		ln "a/linked$name" "a/other$name"
		ln -s "large$name" "a/symlink$name"
	done
	chmod 700 a/large*
	cp -a a copy
	whole=$(revision a)
	rm a/*
	revfs restore "$whole" a --batched
	join b
	diff -r --no-dereference copy b
	same "$(stat -c %a b/large3) $(stat -c %h b/linked* b/other* | uniq)" '700 2'
	[[ b/linked4 -ef b/other4 ]]

	rm a/symlink{1,2}
	revfs restore "$whole" a --batched | grep 'as revision [0-9]* (2 put back'
}

@test "a restore that was interrupted says so, and repeating it does only the rest" {
	etcd_start 1 --bcrypt-cost=4
	fill 300
	tree_in_etcd >before
	etcdctl del --prefix /ns/
	join a
	join_with_rights_below /ns/7
	run -1 revfs restore -1 a --batched
	[[ $output == *'stopped partway, after revision 304'*'with 301 as its REV' ]]
	join_with_all_rights
	revfs restore 301 a --batched | grep '(46 put back, 0 deleted)'
	tree_in_etcd | cmp - before
}

@test "repeating an undo that was interrupted finishes it, and takes back nothing older" {
	etcd_start 1 --bcrypt-cost=4 --max-txn-ops=12
	join a
	mkdir a/old
	seq 5 | setsid -w tee a/old/{10..39} a/z a/kept >/dev/null
	tree_in_etcd >before
	# shellcheck disable=SC2016 # for the inner shell
	revfs -C a run -- bash -c 'mkdir new; for name in {10..39}; do mv old/$name new; done; rmdir old; echo 6 >>z'
	join_with_rights_below /old/3
	fails_with 'repeat the command' revfs -C a undo --batched
	[[ -e a/old/10 && -e a/new/39 ]]
	revfs history a -n 1 | grep 'part of an undo'
	join_with_all_rights
	revfs -C a undo --batched | grep '^undid bash.*; that finishes the undo that was interrupted$'
	tree_in_etcd | cmp - before
	revfs -C a undo --batched --dry-run | grep '^undid tee'
}

@test "work that came after an interrupted undo is merged, not overwritten" {
	etcd_start 1 --bcrypt-cost=4 --max-txn-ops=12
	join a
	seq 5 | setsid -w tee a/{10..39} >/dev/null
	echo 6 | setsid -w tee -a a/{10..39} >/dev/null
	spoilt=$(revision a)
	join_with_rights_below /3
	fails_with "with $((spoilt - 30))..$spoilt as its REV" revfs -C a undo $((spoilt - 30)).. --batched
	seq 0 6 | etcdctl put /39
	join_with_all_rights
	revfs -C a undo "$((spoilt - 30))..$spoilt" --batched
	same "$(cat a/{10..38} | sort -u | xargs), $(xargs <a/39)" '1 2 3 4 5, 0 1 2 3 4 5'
}

@test "no batch leaves a closed directory's files in an open one" {
	etcd_start 1 --max-txn-ops=8
	join a --allow-other --share-history
	mkdir a/opened && opened=$(revision a)
	chmod 700 a/opened && mkdir a/opened/sub && echo secret | tee a/opened/sub/{1..9} >/dev/null
	mkdir -m 700 a/deleted && echo secret | tee a/deleted/{1..9} >/dev/null
	full=$(revision a)
	revfs restore "$opened" a --batched
	revfs restore "$full" a --batched
	# shellcheck disable=SC2016 # for the inner shell
	revfs -C a run -- bash -c 'mkdir -m 700 moved; for f in deleted/*; do mv $f moved; done; rmdir deleted'
	revfs -C a undo --batched
	revfs -C a undo --batched "$(revision a)"
	same "$(grep -rl secret a | wc -l) $(as_user grep -rsl secret a/@rev/[0-9]*)" "18 "
}

@test "on a local store, --batched changes nothing: there is one revision" {
	mount_store
	setsid -w touch "$MNT"/{1..200}
	revfs -C "$MNT" undo --batched | grep 'as revision 202; revfs undo 202 takes'
	revfs restore 201 "$MNT" --batched | grep 'as revision 203 (200 put back'
}
