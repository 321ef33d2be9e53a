#!/usr/bin/env bats
# The cluster's limits, and bad options, as errors.

load helpers

@test "a value over the cluster's own limit fails the write, and the file stays" {
	etcd_start 1 --max-request-bytes=100000
	join a
	head -c 90000 /dev/urandom >fits
	cp fits a/f
	fails_with "error writing 'a/f': File too large" dd if=/dev/zero of=a/f bs=20000 count=6
	eventually cmp fits a/f
	fails_with 'File too large' dd if=/dev/zero of=a/f bs=1000 count=20 oflag=append conv=notrunc
	eventually cmp fits a/f
	etcd_value /f | head -c -1 | cmp - fits
}

@test "mv copies a tree that has too many keys or bytes for one transaction" {
	etcd_start 1 --max-txn-ops=16 --max-request-bytes=100000
	join a
	mkdir -p want/{many,large,small}
	for i in {1..20}; do echo "$i" >"want/many/$i"; done
	for i in 1 2; do head -c 60000 /dev/urandom >want/large/$i; done
	echo x >want/small/f
	cp -r want/* a
	for name in many large; do
		fails_with 'cross-device' perl -e "rename 'a/$name', 'a/moved' or die \$!"
		mv a/$name a/moved
		diff -r want/$name a/moved
		[ ! -e a/$name ]
		rm -r a/moved
	done
	before=$(etcd_revision)
	mv a/small a/moved
	same "$(etcd_revision)" $((before + 1))
}

@test "a transaction of as many operations as etcd allows goes through" {
	etcd_start 1 --max-txn-ops=4
	join a
	compares=$(printf 'version("/%s") = "0"\n' a b c d)
	revfs -C a kv txn <<<"$compares"$'\n\nput /a 1\nput /b 1\nput /c 1\nput /d 1\n\n\n'
	same "$(etcd_keys)" '/a /b /c /d'
}

@test "under the cluster's alarm a save is ENOSPC, and a delete still works" {
	etcd_start 1 --quota-backend-bytes=500000
	join a
	echo old >a/f
	chmod 600 a/f
	fill() {
		! head -c 300000 /dev/zero | etcdctl put /filler
	}
	eventually fill
	fails_with 'No space left' put a/f new
	fails_with 'No space left' mkdir a/d
	eventually holds a/f old
	rm a/f
	same "$(etcd_keys /f)" /filler
}

@test "of the saves that are under way as the cluster fills up, those that it applied succeed" {
	etcd_start 1 --quota-backend-bytes=1000000 --backend-batch-limit=1
	join a
	perl -e 'for my $writer (1 .. 16) {
			next if fork;
			for my $i (1 .. 100) {
				open my $f, ">>", "a/$writer-$i" or die;
				syswrite $f, "x" x 30000 or die;
				close $f or exit !$!{ENOSPC};
				syswrite STDOUT, "/$writer-$i\n";
			}
			die;
		}
		$? and die while wait > 0' >saved
	same "$(etcd_keys /)" "$(LC_ALL=C sort saved | xargs)"
}

@test "a bad option gets one line, and makes no store" {
	refused() {
		run ! revfs mount "$STORE" "$MNT" "${@:2}"
		same "${#lines[@]}" 1
		[[ $output == *"$1"* && $output != *hunter2* ]]
		[ ! -e "$STORE" ]
	}
	port=$(etcd_free_ports 1)
	url=https://127.0.0.1:$port
	echo nonsense >text
	for bad in ftp://127.0.0.1 http:// 127.0.0.1:0 127.0.0.1:70000 127.0.0.1:x "$url/v3" '[::1' unix:// unix:/run/; do
		refused 'no etcd URL' --etcd "$bad"
	done
	refused 'over 107 bytes' --etcd "unix://$WORK/$(printf %0100d 0)"
	refused 'write unixs://' --etcd unix://socket --cacert text
	refused 'needs a URL' --etcd ,
	refused 'cannot name a user' --etcd "http://root:hunter2@127.0.0.1:$port"
	refused 'name alone' --etcd "$url" --user root:hunter2
	refused 'needs a password' --etcd "$url" --user root
	REVFS_ETCD_PASSWORD_FILE=none refused 'password file' --etcd "$url" --user root
	refused 'No such file' --etcd "$url" --cacert none
	refused 'no usable CA certificate' --etcd "$url" --cacert text
	refused '--key' --etcd "$url" --cert text
	refused 'would not use the certificates' --etcd "http://127.0.0.1:$port" --cacert text
}
