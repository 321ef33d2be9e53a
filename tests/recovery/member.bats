#!/usr/bin/env bats
# A member's data directory, against what the member itself serves after a restart.
# REQUESTS and SEED choose the random requests.

load recovery
load ../crash/campaign

# Keeps the db as it is now. `crash` puts it back, so that all that follows is only in the log.
keep_db() {
	etcd_kill 1 TERM
	cp "$ETCD_DIR/1/member/snap/db" old.db
	etcd_restart 1
}

crash() {
	etcd_kill 1
	cp old.db "$ETCD_DIR/1/member/snap/db"
}

# Mounts a copy of the stopped member's directory, restarts the member, and compares the two.
equals_restarted_member() {
	rm -rf data
	cp -r --sparse=always "$ETCD_DIR/1" data
	revfs mount data "$MNT" 2>said 3>&-
	etcd_restart 1
	mount_equals_etcd
	unmount_store
}

# log_field NAME: from the dump of the copy.
log_field() {
	revfs dump data --json | jq -r "select(.kind == \"log\").$1"
}

@test "a member that is killed under load lacks no write that it acknowledged" {
	etcd_start
	etcd_put /first 1
	for writer in 1 2 3; do
		"$TOOLS/cluster/tools/load" put "$ETCD_URLS" "/$writer/" 100000 >/dev/null 2>&1 3>&- &
		writers+=($!)
	done
	eventually etcd_has_key /3/200
	etcd_kill 1
	kill "${writers[@]}" || true
	equals_restarted_member
}

etcd_has_key() {
	[[ -n $(etcd_value "$1") ]]
}

@test "every kind of request in the log has the effect that it has in etcd, mounted or imported" {
	etcd_start
	etcd_put /0 stays
	random_requests 1000 50
	keep_db
	random_requests "${SEED:-1}" 100
	etcdctl compaction $(($(etcd_revision) - 10))
	run ! etcdctl compaction 2
	run ! etcdctl compaction 99999
	random_requests $((${SEED:-1} + 1)) "${REQUESTS:-1200}"
	crash
	equals_restarted_member

	revfs import data "$STORE" >printed
	(($(sed -n 's/^log_entries //p' printed) > 500))
	revfs check "$STORE"
	mount_store
	mount_equals_etcd
}

@test "a request that a role forbade stays without effect, as the roles change in the log" {
	etcd_start 1 --bcrypt-cost=4
	etcd_put /0 stays
	etcdctl user add root:secret && etcdctl user grant-role root root
	etcdctl user add ann:secret && etcdctl role add first && etcdctl user grant-role ann first
	etcdctl role grant-permission first readwrite /a/ /b && etcdctl auth enable
	export ETCDCTL_USER=root:secret
	keep_db
	seed=${SEED:-1}
	while read -ra change; do
		etcdctl "${change[@]}" </dev/null
		random_requests $((seed++)) 20 root secret
		random_requests $((seed++)) "${REQUESTS:-80}" ann secret
	done <<-END
		role grant-permission first write /b /d
		role add second
		role grant-permission second readwrite /d
		user grant-role ann second
		role grant-permission second read /b --from-key
		role grant-permission first readwrite /b /d
		role revoke-permission first /a/ /b
		role delete second
		user grant-role ann root
		user revoke-role ann root
	END
	run ! env ETCDCTL_USER=ann:secret etcdctl user grant-role ann root
	run ! env ETCDCTL_USER=ann:secret etcdctl put /g forbidden
	crash
	equals_restarted_member
	revfs dump data >printed
	grep 'type="put" user="ann" key="/g" size=9 value="forbidden"' printed
	grep 'type="user_add" name="ann"' printed
	run ! grep secret printed
}

@test "under an alarm for space, the log's puts stay without effect until it is disarmed" {
	etcd_start 1 --quota-backend-bytes=200000
	etcd_put /0 stays
	keep_db
	random_requests 1 10
	head -c 300000 /dev/zero | etcdctl put /large || true
	eventually has_alarm
	random_requests 2 150
	sed -i /quota-backend/d "$ETCD_DIR/1.flags"
	crash
	equals_restarted_member

	keep_db
	random_requests 3 100
	etcdctl alarm disarm
	random_requests 4 100
	crash
	equals_restarted_member
}

has_alarm() {
	etcdctl alarm list | grep -q NOSPACE
}

@test "what a leader logged without a quorum is counted and said, until the cluster overrules it" {
	etcd_start 3
	etcd_put /agreed 1
	leader=$(etcd_leader)
	others=($((leader % 3 + 1)) $(((leader + 1) % 3 + 1)))
	etcd_kill "${others[0]}" STOP
	etcd_kill "${others[1]}" STOP
	ETCDCTL_ENDPOINTS=$(etcd_url "$leader") run ! etcdctl --command-timeout=1s put /doubtful 1
	etcd_kill "$leader"
	etcd_kill "${others[0]}"
	etcd_kill "${others[1]}"
	revfs mount "$ETCD_DIR/$leader" "$MNT" 2>said 3>&-
	grep '1 of the entries .* may never have been committed, so the revisions after 2 may not' said
	same "$(ls -m "$MNT")" 'agreed, doubtful'
	unmount_store
	revfs import "$ETCD_DIR/$leader" imported | grep -x 'uncommitted_entries 1'
	revfs dump "$ETCD_DIR/$leader" | grep 'state="uncommitted" type="put" key="/doubtful"'

	cp "$ETCD_DIR/$leader/member/snap/db" old.db
	etcd_restart "${others[@]}"
	ETCDCTL_ENDPOINTS=$(etcd_url "${others[0]}") etcd_put /later 1
	etcd_restart "$leader"
	ETCDCTL_ENDPOINTS=$(etcd_url "$leader") etcd_has_key /later
	etcd_kill "$leader"
	cp old.db "$ETCD_DIR/$leader/member/snap/db"
	revfs mount "$ETCD_DIR/$leader" "$MNT" 3>&-
	same "$(ls -m "$MNT")" 'agreed, later'
	revfs dump "$ETCD_DIR/$leader" | grep 'state="replaced" type="put" key="/doubtful"'
}

@test "a follower that was stopped while it took a snapshot from its leader is read from that" {
	etcd_start 3 --snapshot-count=1000
	etcd_put /first 1
	etcd_kill 1 TERM
	cp "$ETCD_DIR/1/member/snap/db" old.db
	ETCDCTL_ENDPOINTS=$(etcd_url 2) eventually etcd_put /second 2
	# A leader keeps 5,000 entries for its followers.
	for writer in $(seq 16); do
		"$TOOLS/cluster/tools/load" put "$(etcd_url 2)" "/$writer/" 400 >/dev/null 3>&- &
		writers+=($!)
	done
	wait "${writers[@]}"
	etcd_restart 1
	ETCDCTL_ENDPOINTS=$(etcd_url 1) eventually etcd_has_key /16/399
	etcd_kill 1
	index=$(revfs dump "$ETCD_DIR/1" --json | jq -s 'map(select(.kind == "snapshot"))[-1].index')
	mv "$ETCD_DIR/1/member/snap/db" received.db
	cp old.db "$ETCD_DIR/1/member/snap/db"
	fails_with 'log lacks entries' revfs mount "$ETCD_DIR/1" "$MNT"
	mv received.db "$ETCD_DIR/1/member/snap/$(printf %016x "$index").snap.db"
	equals_restarted_member
}

@test "a torn tail is left out as etcd leaves it out, and damage before it is refused" {
	etcd_start
	keep_db
	etcd_put /kept whole
	seq 1000 | etcdctl put /torn
	crash
	log=$(echo "$ETCD_DIR"/1/member/wal/*.wal)
	tear=$((($(grep -abo /torn "$log" | cut -d: -f1) / 512 + 2) * 512))
	dd if=/dev/zero of="$log" bs=512 seek=$((tear / 512)) count=100 conv=notrunc status=none
	equals_restarted_member
	grep 'ends in a write that was cut short' said
	same "$(etcd_keys) $(log_field torn)" '/kept 1'

	flip data/member/wal/*.wal whole
	fails_with 'fails its checksum; name data/member/snap/db to do without' revfs import data "$STORE"
	[[ ! -e $STORE ]]
	revfs import data/member/snap/db "$STORE"
	run -1 revfs dump data
	[[ $output == *'entry index=1 '*'fails its checksum'* && $output != *'/kept'* ]]
}

@test "a log of several segments is followed across them, and a missing one is noticed" {
	etcd_start 1 --max-request-bytes=10000000
	keep_db
	# Refused for their lease, these fill the log and not the db.
	for round in $(seq 36); do
		head -c 1900000 /dev/zero | etcdctl put /large --lease=1 2>/dev/null || etcd_put /round "$round"
	done
	crash
	equals_restarted_member
	segments=(data/member/wal/*.wal)
	same "${#segments[@]} $(etcd_value /round)" '2 36'
	rm "${segments[0]}"
	fails_with 'log lacks entries' revfs mount data "$MNT"
}

@test "dump prints the members, the snapshots and each entry with its operations" {
	etcd_start 1 --snapshot-count=5
	member=$(etcdctl member list | cut -d, -f1)
	lease=$(etcdctl lease grant 900 | cut -d' ' -f2)
	etcd_put $'/odd\e\n' value --lease "$lease"
	printf '%s\n' 'mod("/a") > "3"' '' 'del /b /c' '' 'put /a 1' '' | etcdctl txn
	etcdctl compaction 2
	etcd_kill 1 TERM
	revfs dump "$ETCD_DIR/1" >printed
	while read -r line; do
		grep -F -- "$line" printed
	done <<-END
		member id="$member" name="m1" peer_urls="http://127.0.0.1:
		log member="$member" cluster=
		state="committed" index=6 term=2 voters="$member"
		entry index=1 term=1 state="applied" type="membership" action="ADD" member="$member"
		type="v2" method="PUT" path="/0/members/$member/attributes"
		type="lease_grant" lease="$lease" ttl=900
		type="put" key="/odd\\033\\n" lease="$lease" size=5 value="value"
		compare index=7 key="/a" target="MOD" relation="GREATER" number=3
		operation index=7 at="success.0" type="delete_range" key="/b" range_end="/c"
		operation index=7 at="failure.0" type="put" key="/a" size=1 value="1"
		type="compaction" revision=2
	END
	same "$(revfs dump "$ETCD_DIR/1" --json | jq -r .kind)" "$(cut -d' ' -f1 printed)"

	flip "$ETCD_DIR"/1/member/snap/*.snap version
	revfs dump "$ETCD_DIR/1" | grep '^snapshot .* state="damaged"'
	truncate -s 8192 "$ETCD_DIR/1/member/snap/db"
	run -1 revfs dump "$ETCD_DIR/1"
	[[ $output == *'type="compaction"'*'it is truncated'* ]]
}

@test "a cluster that was restored with a bumped revision is read, with its hash" {
	etcd_start
	etcd_put /a 1 && etcd_put /b 2
	etcdctl snapshot save before.db
	"$TOOLS/recovery/tools/bump_revision" before.db 1000000003 bumped.db
	etcd_kill 1
	etcd_restore 1 bumped.db
	etcd_restart 1
	for change in 'get /a' 'put /c 3' 'compaction --physical 1000000004' 'del --from-key /'; do
		# shellcheck disable=SC2086 # a command and its words
		etcdctl $change
		etcdctl snapshot save saved.db
		rm -rf "$STORE"
		revfs import saved.db "$STORE"
		mount_store
		mount_equals_etcd
		unmount_store
	done
	same "$(etcd_revision)" 1000000005
	revfs check "$STORE"

	mount_store
	revfs -C "$MNT" send | revfs receive copy
	revfs export --etcd again.db "$MNT"
	for source in copy again.db; do
		unmount_store
		revfs mount "$source" "$MNT" 3>&-
		mount_equals_etcd
	done
}

@test "a copy of the directory member alone is read with its log" {
	etcd_start
	etcd_put /key value
	etcd_kill 1
	mv "$ETCD_DIR/1/member" saved
	revfs dump saved | grep '^entry .*type="put"'
	revfs import saved imported | grep '^log_entries'
	revfs mount saved "$MNT" 3>&-
	holds "$MNT/key" value
}
