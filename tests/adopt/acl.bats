#!/usr/bin/env bats
# POSIX ACLs under --acl, against the same commands on ext4.

load ../helpers

# What the commands print and leave, in the working directory.
session() {
	set +e
	may() { AS_UID=$1 as_user sh -c "$2" >/dev/null 2>&1; echo "$1 $2: $?"; }
	show() { stat -c '%n %A %u %g' "$@"; getfacl -n "$@"; getfattr -m - "$@"; }
	echo x >f && chmod 640 f
	may 12 'cat f'
	setfacl -m u:12:rw,g:34:r,u:13:- f && show f
	may 12 'echo y >>f'; may 34 'cat f'; may 34 'echo y >>f'; may 35 'cat f'
	may 12 'setfacl -m u:35:r f'
	chmod 604 f && show f && may 12 'cat f'
	chmod 654 f && show f && may 12 'cat f'; may 12 'echo y >>f'; may 13 'cat f'
	setfacl -x u:13 f && show f && may 13 'cat f'
	setfacl -b f && show f
	setfacl --set u::r,g::w,o::x f && show f
	setfacl -m m::r f && show f
	setfacl -d -m u:12:r f
	setfattr -n system.posix_acl_access -v 0x0200000001 f
	setfattr -x system.posix_acl_access f; setfattr -x system.posix_acl_access f; echo "removed: $?"

	mkdir d minimal plain && setfacl -m u:12:rwx,d:u:12:rwx,d:g:34:rx,d:o::- d && setfacl -k plain
	setfacl -d -m u::rwx,g::rwx,o::r minimal
	for directory in d minimal plain; do
		for mask in 022 077; do
			(
				cd "$directory" && umask "$mask" && mkdir "sub$mask" && echo x >"sub$mask/f" &&
					mkfifo "fifo$mask" && ln -s f "link$mask" && cp /bin/true "run$mask" &&
					perl -e 'use Fcntl; sysopen F, $ARGV[0], O_CREAT | O_WRONLY, 0600' "own$mask"
			)
		done
	done
	may 12 'echo y >d/new'; may 12 'cat d/sub077/f'; may 12 'cat d/own022'; may 35 'cat d/sub022/f'
	mv f d/moved && sed -i s/x/z/ d/sub022/f
	setfacl -R -m g:56:rX plain
	cp -a d by-cp && rsync -aA d/ by-rsync && cp -r plain d/by-plain-cp && cp -a plain d/by-cp
	mkdir by-tar && tar --acls -c d | tar --acls -x -C by-tar
	setfacl -k d && echo x >d/later

	# Setting an ACL clears the set-group-ID bit, unless the caller is in the file's group.
	for name in outsider member by-root; do install -m 2755 -o 12 -g 34 /dev/null "$name"; done
	may 12 'setfacl -m u:1:r outsider'
	setpriv --reuid 12 --regid 12 --groups 34 setfacl -m u:1:r member
	setfacl -m u:1:r by-root
	everything
}

everything() {
	find . -mindepth 1 ! -name lost+found -printf '%p %M %U %G\n' | LC_ALL=C sort
	find . -mindepth 1 ! -name lost+found ! -type l | LC_ALL=C sort | xargs getfacl -n
}

@test "setfacl, chmod, new files, cp -a, rsync -A and tar behave as on ext4" {
	loop_disk "$WORK/ext4" 16M
	mount_store --acl --allow-other
	(cd ext4 && session) >wanted 2>&1
	(cd "$MNT" && session) >got 2>&1
	diff -u wanted got
	grep -qx '12 echo y >>f: 0' got
	grep -qx '13 cat f: 1' got
	grep -qx './outsider -rwxr-xr-x 12 34' got
	remount --acl
	same "$(cd "$MNT" && everything)" "$(cd ext4 && everything)"
}

@test "an ACL and its mode are one revision, which snapshots show and restore enforces at once" {
	mount_store --acl --allow-other
	cd "$MNT"
	mkdir -m 700 d && echo x >d/f && chmod 600 d/f
	setfacl -m u:65534:rx d d/f
	same "$(revision)" 6
	same "$(stat -c %a @rev/{4,6}/d/f | xargs)" "600 650"
	same "$(getfacl -cn @rev/6/d/f)" "$(getfacl -cn d/f)"
	setfacl -m u:65534:- d/f
	fails_with "Permission denied" as_user cat d/f
	revfs restore 6
	same "$(as_user cat d/f)" x
	setfacl -m u:65534:- d
	fails_with "Permission denied" as_user cat d/f
	revfs restore 6
	same "$(as_user cat d/f)" x
	revfs atomic -- setfacl -m u:65534:- d/f
	fails_with "Permission denied" as_user cat d/f
}

@test "without --acl they are refused and hidden, and a chmod keeps them in step" {
	mount_store --acl
	echo x >"$MNT/f"
	setfacl -m u:12:rw "$MNT/f"
	remount --xattr
	fails_with "Operation not supported" setfacl -m u:13:r "$MNT/f"
	same "$(getfattr -m - "$MNT/f")" ""
	chmod 600 "$MNT/f"
	remount --acl
	same "$(getfacl -cnE "$MNT/f" | xargs)" "user::rw- user:12:rw- group::r-- mask::--- other::---"
}

@test "undo and restore bring back an ACL, a default ACL and their absence, also on a hard link" {
	mount_store --acl --allow-other
	cd "$MNT"
	mkdir d && install -m 600 <(echo x) d/f && ln d/f link
	local plain extended revision
	plain=$(everything) revision=$(revision)
	revfs run -- setfacl -m u:65534:r link -m d:g:34:rwx d
	extended=$(everything)
	same "$(as_user cat d/f)" x
	revfs undo
	same "$(everything)" "$plain"
	fails_with "Permission denied" as_user cat d/f
	revfs restore -1
	same "$(everything) $(as_user cat link)" "$extended x"
	cp -a @rev/latest/d "$WORK/copy"
	same "$(getfacl -cn "$WORK"/copy{,/f})" "$(getfacl -cn d d/f)"
	same "$(rsync -aAi @rev/latest/d/f d/f)" ""
	revfs restore "$revision"
	same "$(everything)" "$plain"
	touch d/new
	same "$(getfacl -cn d/new | xargs)" "user::rw- group::r-- other::r--"
}
