#!/usr/bin/env bats
# One tree, shared between two mounts and etcdctl.

load helpers

setup() {
	common_setup
	etcd_start
}

@test "a plain save is one revision of the cluster, its value, and a receipt" {
	join a
	mkdir a/d
	echo one >a/d/f
	echo two >a/d/f
	same "$(etcd_revision)" 4
	same "$(revision a)" 4
	same "$(etcd_keys)" '.revfs/receipt /d/ /d/f'
	same "$(etcd_value /d/f)" two
	holds a/@rev/3/d/f one
	same "$(tail -n 1 a/@log | cut -f3-)" "$(id -u)	put	d/f"
	head -c 1000000 /dev/urandom >big
	cp big a/big
	etcd_value /big | head -c -1 | cmp - big
	cmp big a/big
}

@test "another client's change shows, whatever the kernel had cached" {
	etcd_put /d/f old
	join a
	holds a/d/f old
	[ ! -e a/d/new ]
	same "$(ls a/d)" f
	etcd_put /d/f 'a longer value'
	etcd_put /d/new x
	eventually holds a/d/f 'a longer value'
	eventually holds a/d/new x
	same "$(echo a/d/*)" 'a/d/f a/d/new'
	etcd_put /d/f 'A LONGER VALUE'
	eventually holds a/d/f 'A LONGER VALUE'
	etcdctl del --prefix /d/
	eventually test ! -e a/d
}

@test "attributes, symlinks and hard links reach other mounts, also by a paged fill" {
	join a --xattr
	join b --xattr
	echo secret >a/f
	chmod 600 a/f
	chown 12:34 a/f
	setfattr -n user.note -v kept a/f
	touch -d '2001-02-03 04:05:06.789' a/f
	ln a/f a/twin
	ln -s f a/link
	mkfifo a/pipe
	mkdir -m 700 a/private
	etcdctl compaction "$(etcd_revision)"
	join c --xattr
	caught_up b
	for name in a b c; do
		same "$(ls -Am $name)" 'f, link, pipe, private, twin'
		eventually holds $name/twin secret
		same "$(stat -c '%a %u %g %h %.3Y' $name/f)" \
			"600 12 34 2 $(date -d '2001-02-03 04:05:06' +%s).789"
		same "$(stat -c %i $name/twin)" "$(stat -c %i $name/f)"
		same "$(getfattr --only-values -n user.note $name/f)" kept
		same "$(readlink $name/link)" f
		same "$(stat -c %A $name/pipe $name/private | xargs)" 'prw-r--r-- drwx------'
	done
	echo changed >c/twin
	eventually holds a/f changed
	same "$(etcd_value /f)" changed
}

@test "side keys leave with their files, and one that is left behind attaches to nothing" {
	join a
	install -m 600 /dev/null a/f
	install -m 700 /dev/null a/g
	etcd_put /f raw
	etcdctl del /g
	etcd_put /g fresh
	etcd_put /h x
	etcd_put .revfs/attrs:/h 'mode=bad'
	etcd_put /h y
	join b
	etcdctl compaction "$(etcd_revision)"
	join c
	caught_up a
	for name in a b c; do
		eventually holds $name/g fresh
		same "$(stat -c %a $name/{f,g,h} | xargs)" '600 644 644'
		[ ! -e $name/@bare/.revfs ]
	done
	mv a/f a/moved
	same "$(stat -c %a a/moved)" 600
	rm a/moved
	same "$(etcd_keys .revfs/attrs:)" '.revfs/attrs:/g .revfs/attrs:/h'
	fails_with "revfs's own" revfs -C a kv put .revfs/fence x
}

@test "a save keeps a file's lease, and its side key goes with the lease" {
	lease=$(etcdctl lease grant 600 | cut -d' ' -f2)
	etcd_put --lease "$lease" /f old
	join a
	echo new >a/f
	chmod 600 a/f
	same "$(etcd_field /f Lease)" $((16#$lease))
	etcdctl lease revoke "$lease"
	eventually test ! -e a/f
	same "$(etcd_keys /)$(etcd_keys .revfs/attrs:)" ''
}

@test "a mount with a prefix follows that alone, attributes included" {
	join whole
	mkdir whole/app
	install -m 600 /dev/null whole/app/old
	etcd_put /other/x 1
	join a --prefix /app/
	same "$(stat -c %a a/old)" 600
	has_status a keys 2
	ln -s old whole/app/link
	eventually test -L a/link
	etcd_put /other/y 2
	fails_with 'File exists' mkdir a/link
	same "$(revfs -C a kv del /app/none)" 0
	echo x >a/f
	same "$(etcd_value /app/f)" x
	same "$(revision a)" "$(etcd_revision)"
	fails_with 'outside the prefix' revfs -C a kv put /other/z 3
	leave a
	fails_with 'follows only the prefix /app/' join a
}

@test "a read-only mount sends the cluster no write" {
	etcd_put /f x
	proposals() {
		etcdctl endpoint status -w fields | grep '"RaftIndex"'
	}
	before=$(proposals)
	join a --read-only
	holds a/f x
	fails_with 'Read-only' touch a/g
	fails_with 'ead-only' revfs -C a kv put /g x
	fails_with 'ead-only' revfs -C a kv lease grant 60
	leave a
	same "$(proposals)" "$before"
}
