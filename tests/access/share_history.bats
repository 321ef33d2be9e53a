#!/usr/bin/env bats
# What --share-history opens to other users, and what stays closed.

load ../helpers

setup() {
	common_setup
	mount_store --allow-other --share-history --show-special
	cd "$MNT" || return
}

denied() {
	fails_with 'Permission denied' as_user "$@"
}

@test "it needs --allow-other" {
	run -2 revfs mount "$WORK/other" "$WORK/there" --share-history
	same "$output" "revfs: --share-history needs --allow-other"
	[[ ! -e $WORK/other && ! -e $WORK/there ]]
}

@test "another user reads their own old files through @rev, @at and @tag" {
	install -d -m 700 -o 65534 home
	as_user sh -c 'umask 077; echo one >home/f'
	revfs tag before
	as_user rm home/f
	same "$(as_user cat @tag/before/home/f @rev/-1/home/f)" $'one\none'
	same "$(as_user ls @at/now/ @tag | xargs)" "@at/now/: home @tag: before"
	same "$(as_user ls @rev | tail -n 1)" latest
	same "$(as_user ls | xargs)" "@at @rev @tag home"
	as_user cp @tag/before/home/f home/f
	same "$(cat home/f)" one
	AS_UID=1234 denied cat @tag/before/home/f
}

@test "modes, ACLs and the directories above decide as they did at that revision" {
	mkdir -m 700 closed && mkdir -m 711 unlisted && mkdir listed-out
	install -m 600 <(echo secret) private
	echo secret | tee closed/f unlisted/f refused listed-out/f masked >/dev/null
	install -m 600 <(echo granted) granted
	setfacl -m u:65534:- refused listed-out
	setfacl -m u:65534:r,m::-,o::- masked
	setfacl -m u:65534:r granted
	revfs tag strict
	setfacl -R -b closed listed-out refused masked granted
	chmod -R a+rX closed unlisted private masked
	revfs tag open
	chmod 700 . && revfs tag shut && chmod 755 .
	local options path
	for options in --sync --read-only; do
		remount --allow-other --share-history "$options"
		# What root, or this user at another revision, has brought into the caches must not matter.
		grep -r secret @tag/{strict,shut}/ >/dev/null
		for path in private closed/f refused listed-out/f masked; do
			same "$(as_user cat "@tag/open/$path")" secret
			denied cat "@tag/strict/$path"
			denied cat "@tag/shut/$path"
		done
		denied ls @tag/strict/unlisted
		same "$(as_user cat @tag/strict/{unlisted/f,granted} | xargs)" "secret granted"
		denied cat @tag/open/granted
	done
}

# The files with the text `secret` that another user can read in any revision.
exposed() {
	as_user grep -rsl secret @rev/[0-9]* || true
}

@test "a change of an open file's permissions is in the next snapshot" {
	local change
	for change in 'chmod 600' 'chown 0' 'chgrp 0' 'setfacl -m u:65534:-'; do
		case $change in
		chown*) install -m 600 -o 65534 <(echo old) f ;;
		chgrp*) install -m 640 -g 65534 <(echo old) f ;;
		*) install -m 644 <(echo old) f ;;
		esac
		exec 7>>f
		$change f
		touch other
		denied cat @rev/latest/f
		exec 7>&-
	done
}

@test "a new file and its mode are still one revision, and so are a write and its times" {
	install -m 600 <(echo one) "$WORK/copy" && cp -p "$WORK/copy" f
	same "$(revision)" 2
	cp -p "$WORK/copy" f
	same "$(revision)" 3
}

@test "opening or moving a directory does not expose what its open files no longer hold" {
	local change
	for change in 'chmod 755 d' 'chown 65534 d' 'setfacl -m u:65534:rx d' 'mv d/e e' \
		'revfs atomic -- chmod 755 d' 'revfs undo CLOSING'; do
		mkdir d && setsid -w chmod 700 d
		change=${change/CLOSING/$(revision)}
		mkdir d/e && echo secret | tee d/e/{emptied,closed} >/dev/null
		exec 7>d/e/emptied 8>>d/e/closed
		chmod 600 d/e/closed
		$change
		as_user test -e d/e/emptied -o -e e/emptied
		exec 7>&- 8>&-
		same "$change: $(exposed)" "$change: "
		rm -rf d e
	done
}

@test "a directory's files stay closed when its own past is purged, thinned, sent or excluded" {
	mkdir -m 700 d && echo secret >d/f && revfs tag old && chmod 750 d
	grep -r secret @tag/old/ >/dev/null
	revfs purge d --yes
	same "$(cat @tag/old/d/f) $(exposed)" "secret "
	revfs compact latest
	revfs send | revfs receive "$WORK/copy"
	STORE=$WORK/copy remount --allow-other --share-history
	same "$(cat @tag/old/d/f) $(exposed)" "secret "

	local take_back name
	for take_back in '--remove ' '!'; do
		name=big${#take_back}
		mkdir -m 700 "$name"
		perl -e 'for (1..3000) { open F, ">", "$ARGV[0]/$_"; print F "secret"; close F }' "$name"
		revfs tag "$name" && rm -r "$name"
		revfs exclude "$name/"
		# shellcheck disable=SC2086 # an option and a pattern, or a pattern alone
		revfs exclude $take_back$name/
		[[ ! -e @tag/$name/$name ]]
	done
}

@test "the other @ entries and the commands stay closed, and the past cannot be changed" {
	install -m 600 <(echo secret) f
	install -m 644 -o 65534 /dev/null own
	revfs tag v1
	echo secret >@inline/n && echo 1 >@counter/n && mkdir @txn/t
	local before path command
	before=$(revision)
	cat @history/f/* @meta/f @ctl @log @metrics @diff/1..2 @txn/t/f >/dev/null
	for path in @history/f/2 @meta/f @ctl @log @watch @metrics @diff/1..2 @txn/t/own @lease/1 \
		@inline/n @counter/n; do
		denied timeout 10 cat "$path"
	done
	for command in 'kv get /f' log history 'diff 1' tag 'tag v2' 'restore 1' undo status 'blame own' \
		'-C @rev/2 log' '-C @rev/2 kv get /f'; do
		# shellcheck disable=SC2086 # the words of a command
		run -1 as_user revfs $command
		[[ $output == *owner* && $output != *secret* ]]
	done
	denied rm -f @tag/v1
	denied ln -s ../@rev/2 @tag/v2
	fails_with 'Read-only' as_user sh -c 'echo x >@tag/v1/own'
	fails_with 'Read-only' as_user chmod 600 @tag/v1/own
	same "$(revision) $(ls @tag)" "$before v1"
}

@test "without it, --allow-other keeps @rev, @at and @tag closed" {
	remount --allow-other
	revfs tag v1
	denied ls @rev
	denied ls @tag
	denied readlink -v @at/now
}
