#!/usr/bin/env bats
# Snapshots that revfs writes, restored and served by etcd.

load recovery
load ../crash/campaign

# Replaces the cluster with one of that many members, restored from the file.
restore_cluster() {
	local member
	etcd_stop
	etcd_start "$2"
	for member in $(seq "$2"); do
		etcd_kill "$member"
		etcd_restore "$member" "$1"
	done
	# shellcheck disable=SC2046 # one word for each member
	etcd_restart $(seq "$2")
}

# The replica asks for a TTL a moment after it has seen the key. 777 is 3 and 9 in base 256.
has_noted_ttl_777() {
	rm -rf copy
	revfs -C a backup "$WORK/copy" && revfs dump copy | grep -q 'name="lease.*\\003\\t"$'
}

@test "three members start on a revision that the cluster has compacted, with its keys and leases" {
	etcd_start
	join a --read-only
	etcd_put /0 stays
	random_requests 1 200
	for lease in $(etcdctl lease list | tail -n +2); do
		etcdctl lease revoke "$lease"
	done
	etcd_put /leased here --lease "$(etcdctl lease grant 777 | cut -d' ' -f2 | tee lease)"
	head -c 700000 /dev/urandom | etcdctl put /large
	wanted=$(etcd_revision)
	state_of_etcd >wanted.state
	etcdctl get --from-key '' --rev 50 -w json | jq .kvs >earlier
	caught_up a
	eventually has_noted_ttl_777

	etcdctl lease revoke "$(<lease)"
	etcdctl del --prefix /
	etcdctl compaction --physical "$(etcd_revision)"
	caught_up a
	etcd_stop
	revfs -C a export --etcd "$WORK/back.db" --rev "$wanted" >printed 2>said
	same "$(sed -n '1,2p;$p' printed | xargs) $(stat -c %a back.db)" "revision $wanted compact_revision 0 leases 1 600"
	same "$(grep -c . said) $(grep -c 'no users or roles' said)" '1 1'
	ETCDCTL_API=3 etcdctl snapshot status back.db
	restore_cluster back.db 3
	state_of_etcd | diff wanted.state -
	same "$(etcdctl endpoint hashkv | cut -d' ' -f2 | uniq -c | xargs)" "3 $(head -n 1 wanted.state)"
	etcdctl get --from-key '' --rev 50 -w json | jq .kvs | cmp - earlier
	etcd_put /0 again
	same "$(etcd_field /0 Version) $(etcd_revision)" "2 $((wanted + 1))"
	etcdctl lease revoke "$(<lease)"
	same "$(etcd_value /leased)" ''
}

@test "an import is exported as it came, and etcd can compact and defragment a deep tree of it" {
	etcd_start
	"$TOOLS/bench/tools/etcd_versions" "$ETCD_URLS" 1000 3
	etcdctl lease grant 500
	join a
	ln -s target a/link
	etcdctl compaction --physical 5
	etcd_put /link raw
	etcdctl snapshot save saved.db
	leave a
	revfs mount saved.db "$MNT" 3>&-
	revfs -C "$MNT" export --etcd "$WORK/back.db" >printed
	revfs import saved.db imported | diff - printed
	restore_cluster back.db 1
	mount_equals_etcd
	etcdctl del --from-key ''
	etcdctl compaction --physical "$(etcd_revision)"
	etcdctl defrag
	etcdctl snapshot save emptied.db
	revfs import emptied.db emptied | grep -x 'versions 0'
}

# The attributes of all that is below a directory.
attributes() {
	(cd "$1" && find . -mindepth 1 -printf '%P %y %m %U %n %l\n' | sort)
}

# Makes files with attributes in a mount, and checks them through a cluster that is restored from it.
files_survive_export() {
	mkdir -m 700 "$1/private"
	echo one >"$1/private/plain"
	install -m 755 -o 1234 /dev/null "$1/script"
	ln -s script "$1/link"
	echo shared >"$1/first"
	ln "$1/first" "$1/second"
	install -m 600 /dev/null "$1/relaxed"
	attributes "$1" >earlier
	earlier=$(revision "$1")
	chmod 644 "$1/relaxed"
	rm "$1/link"
	revfs -C "$1" export --etcd "$WORK/back.db" >printed
	restore_cluster back.db 1
	join b
	attributes "$1" | diff - <(attributes b)
	attributes "b/@rev/$earlier" | diff earlier -
	diff -r --no-dereference "$1" b
	[[ b/first -ef b/second && $(etcd_keys .revfs/) != *plain* ]]
	grep -x "keys $(etcd_keys | wc -w)" printed
}

@test "a local store becomes a cluster, with its modes, owners and links" {
	mount_store
	files_survive_export "$MNT"
}

@test "a replica's files keep their attributes, and a revision with only a hidden key stays one" {
	etcd_start
	join a
	etcd_put .revfs/fence ''
	caught_up a
	files_survive_export a
	same "$(etcd_field .revfs/fence ModRevision)" 2
}

@test "a revision in a gap and a replica of one prefix are refused, and one after a gap is compacted" {
	etcd_start
	etcd_put /kept 1 && etcd_put /gone 1 && etcd_put /changed 1
	join a
	leave a
	etcdctl del /gone && etcd_put /changed 2 && etcd_put /changed 3
	etcdctl compaction --physical 7
	join a
	etcd_put /later 1
	caught_up a
	state_of_etcd | tail -n +2 >wanted.state
	fails_with 'revision 6' revfs -C a export --etcd "$WORK/back.db" --rev 6
	fails_with 'revision 99' revfs -C a export --etcd "$WORK/back.db" --rev 99
	join part --prefix /kept
	fails_with 'follows only the keys under /kept/' revfs -C part export --etcd "$WORK/back.db"
	for copy in first second; do
		revfs -C part send | revfs receive $copy
		leave part
		revfs mount $copy part --read-only 3>&-
		fails_with 'copy of a replica that follows only the keys under /kept/' revfs export --etcd back.db part
	done
	same "$(echo back*)" 'back*'
	revfs -C a send | revfs receive whole
	revfs mount whole "$MNT" --read-only 3>&-
	revfs export --etcd whole.db "$MNT" | grep -x 'keys 3'

	revfs -C a export --etcd "$WORK/before.db" --rev 4 | grep -x 'keys 3'
	revfs -C a export --etcd "$WORK/back.db" | grep -x 'compact_revision 7'
	restore_cluster back.db 1
	state_of_etcd | tail -n +2 | diff wanted.state -
	fails_with compacted etcdctl get /gone --rev 4
}

@test "a tag below the compaction is exported, and a lease that is forgotten is said to be" {
	mount_store
	lease=$(revfs -C "$MNT" kv lease grant 100 | cut -d' ' -f2)
	revfs -C "$MNT" kv put /leased 1 --lease "$lease"
	revfs -C "$MNT" tag before
	revfs -C "$MNT" kv lease revoke "$lease"
	revfs -C "$MNT" compact latest
	revfs -C "$MNT" export --etcd "$WORK/back.db" --rev before 2>said
	grep 'TTL of 1 of the leases is not known any more, and was set to 3600 s' said
	restore_cluster back.db 1
	etcdctl lease timetolive "$lease" --keys | grep 'TTL(3600s).*/leased'
	same "$(etcd_revision)" 2
}

@test "a purged version is absent, an excluded key has its last one, and their numbers go on" {
	mount_store
	for value in one secret three; do
		revfs -C "$MNT" kv put /middle $value
	done
	for key in /first /excluded; do
		revfs -C "$MNT" kv put $key secret
		revfs -C "$MNT" kv put $key now
	done
	revfs -C "$MNT" exclude /excluded
	printf secret | revfs -C "$MNT" purge --containing - --yes
	revfs export --etcd back.db "$MNT" --rev 3 2>&1 | grep 'lacks at least 1 key whose version'
	revfs export --etcd back.db "$MNT" --rev 7 2>&1 | grep 'lacks at least 1 key whose version'
	revfs export --etcd back.db "$MNT" 2>said | grep -x 'keys 4'
	run ! grep lacks said
	run ! grep secret back.db
	restore_cluster back.db 1
	same "$(etcdctl get --prefix / | xargs)" '/excluded now /first now /middle three'
	same "$(etcdctl get /middle --rev 2 | xargs), $(etcdctl get /middle --rev 3)" '/middle one, '
	etcd_put /first again && etcd_put /excluded again
	same "$(etcd_field /first Version) $(etcd_field /excluded Version) $(etcd_revision)" '3 3 10'
}

@test "an export that fails leaves the file as it was, and nothing beside it" {
	mount_store
	revfs -C "$MNT" export --etcd "$WORK/empty.db"
	revfs import empty.db empty | grep -x 'revision 1'
	head -c 1M /dev/urandom >"$MNT/large"
	small_disk 600K disk
	echo old >disk/back.db
	fails_with 'No space left' revfs -C "$MNT" export --etcd "$WORK/disk/back.db"
	rm "$MNT/large"
	revfs -C "$MNT" compact latest
	truncate -s 1G "$MNT/huge"
	fails_with 'too large for etcd' revfs -C "$MNT" export --etcd "$WORK/disk/back.db" --rev latest
	same "$(ls -A disk) $(cat disk/back.db)" 'back.db old'
	fails_with 'name a regular file' revfs -C "$MNT" export --etcd "$WORK/disk"
	fails_with 'No such file' revfs -C "$MNT" export --etcd "$WORK/missing/back.db"
	fails_with 'name the mountpoint' revfs export --etcd back.db "$MNT/huge"
	run -2 revfs -C "$MNT" export --etcd back.db --git
	run -2 revfs -C "$MNT" export --git --rev 1
}

@test "a view is not taken for the latest revision, and a snapshot is not put in its own mount" {
	mount_store
	echo good >"$MNT/file"
	revfs -C "$MNT" tag good
	mkdir "$MNT/@txn/open"
	for view in @rev/2 @tag/good @txn/open; do
		fails_with 'give the revision with --rev' revfs export --etcd back.db "$MNT/$view"
		fails_with 'give the revision with --rev' revfs -C "$MNT/$view" export --etcd "$WORK/back.db"
	done
	fails_with 'name a place outside' revfs -C "$MNT" export --etcd back.db
	same "$(echo back*) $(ls "$MNT") $(revision)" 'back* file 2'
}

@test "an export that is killed leaves nothing, and one can have a long name or go to another mount" {
	mount_store
	head -c 1M /dev/urandom >"$MNT/large"
	mkdir out
	run -$((128 + $(kill -l XFSZ))) prlimit --core=0 --fsize=100000 revfs export --etcd out/back.db "$MNT"
	same "$(ls -A out)" ''
	revfs export --etcd "out/$(printf %0255d 0)" "$MNT"
	revfs mount other.store other 3>&-
	revfs export --etcd other/back.db "$MNT"
	same "$(ls -A other)" back.db
	cmp out/* other/back.db
}
