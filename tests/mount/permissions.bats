#!/usr/bin/env bats
# Other users, and extended attributes.

load ../helpers

@test "without --allow-other nobody else gets in" {
	mount_store
	fails_with 'Permission denied' as_user ls "$MNT"
}

@test "--allow-other checks modes and owners" {
	mount_store --allow-other
	cd "$MNT"
	echo open >public
	echo closed >secret
	chmod 600 secret
	same "$(as_user cat public)" open
	fails_with 'Permission denied' as_user cat secret
	fails_with 'Permission denied' as_user touch new
	fails_with 'Permission denied' as_user rm -f public
	fails_with 'not permitted' as_user chmod 666 public
}

@test "a new file belongs to its maker, who is named in the log" {
	mount_store --allow-other
	cd "$MNT"
	mkdir -m 1777 shared
	as_user sh -c 'echo x >shared/f'
	AS_UID=1234 fails_with 'not permitted' as_user rm -f shared/f
	remount --allow-other
	same "$(stat -c %u:%g shared/f) $(tail -n 1 @log | cut -f 3)" "65534:65534 65534"
}

@test "a set-group-ID directory hands its group down" {
	mount_store --allow-other
	cd "$MNT"
	install -d -m 2777 -g 50 team
	as_user sh -c 'mkdir team/d; touch team/d/f'
	same "$(stat -c '%g %a' team/d team/d/f | xargs)" "50 2755 50 644"
}

@test "another user's write or truncation clears set-user-ID" {
	mount_store --allow-other
	cd "$MNT"
	for script in 'echo x >>f' ': >f' 'truncate -s 1 f'; do
		install -m 6777 /bin/true f
		as_user sh -c "$script"
		same "$script $(stat -c %a f @rev/latest/f | xargs)" "$script 777 777"
	done
}

@test "the @ entries are closed to other users, even once they are cached" {
	mount_store --allow-other --show-special
	cd "$MNT"
	echo secret >f
	chmod 600 f
	cat @rev/2/f @history/f/2 @ctl @log
	for path in @rev/2/f @history/f/2 @meta/f @ctl @log @metrics @diff/1..2; do
		fails_with 'Permission denied' as_user cat "$path"
	done
	fails_with 'Permission denied' as_user mkdir @txn/t
	same "$(as_user ls)" f
	run ! as_user revfs kv get /f
	[[ $output != *secret* ]]
}

@test "extended attributes are refused without --xattr" {
	mount_store
	touch "$MNT/f"
	fails_with 'not supported' setfattr -n user.a -v 1 "$MNT/f"
}

@test "--xattr stores and versions extended attributes" {
	mount_store --xattr
	cd "$MNT"
	mkdir d
	touch f
	setfattr -n user.a -v one f
	setfattr -n user.a -v 0x00ff f
	setfattr -n user.b -v two f
	setfattr -n user.c d
	echo bytes >f
	mv f g
	setfattr -x user.b g
	remount --xattr
	same "$(getfattr -d -e hex g d | xargs)" "# file: g user.a=0x00ff # file: d user.c=0x"
	same "$(getfattr --only-values -n user.a @rev/4/f @history/f/4)" oneone
	fails_with 'No such attribute' setfattr -x user.b g
	fails_with 'Read-only' setfattr -n user.a -v 1 @rev/4/f
}

@test "too many extended attributes are refused, and the rest stay" {
	mount_store --xattr
	cd "$MNT"
	touch f
	local value
	value=$(head -c 60000 /dev/zero | tr '\0' v)
	setfattr -n user.1 -v "$value" f
	setfattr -n user.2 -v "$value" f
	fails_with 'No space' setfattr -n user.3 -v "$value" f
	remount --xattr
	same "$(getfattr -m - f | xargs)" "# file: f user.1 user.2"
}
