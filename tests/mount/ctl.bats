#!/usr/bin/env bats
# @ctl, @metrics, and the commands that look after a store.

load ../helpers

setup() {
	common_setup
	mount_store
	cd "$MNT" || return
}

# saves COUNT: revisions 2 to COUNT + 1, in each of which f holds that number.
saves() {
	local i
	for ((i = 2; i <= $1 + 1; i++)); do echo "$i" >f; done
}

# ctl FORMAT [ARGUMENT...]: writes once, and fails if the write or the close does.
ctl() {
	# shellcheck disable=SC2059
	printf "$@" | dd of=@ctl bs=1M iflag=fullblock status=none
}

@test "status counts what the store holds" {
	same "$(head -n 4 @ctl)" $'revision 1\ncompact_revision 0\nkeys 0\nversions 0'
	saves 2
	mkdir d
	same "$(head -n 4 @ctl)" $'revision 4\ncompact_revision 0\nkeys 2\nversions 3'
	same "$(grep -E '^(quota|alarm|last_error|store|prefix|read_only|pid) ' @ctl)" "quota 0
alarm none
last_error none
store $STORE
prefix /
read_only false
pid $(daemon_pid)"
	awk '{ size[$1] = $2 } END { exit !(size["db_size"] >= size["db_size_in_use"] + 0 && size["db_size"] > 0) }' @ctl
}

@test "a revision that status has shown survives kill -9" {
	saves 3
	same "$(revision)" 4
	kill -9 "$(daemon_pid)"
	cd "$WORK"
	mount_store
	same "$(cat "$MNT/@rev/4/f")" 4
}

@test "a command is taken as people type it" {
	saves 12
	local n=2 format
	for format in 'compact %d\n' 'compact %d\r\n' '\xef\xbb\xbfcompact %d\n' 'COMPACT %d\n' \
		' \tCompact   %d  \n' '\n# old ones\n\ncompact %d\n\n' 'compact %d' 'compact "%d"\n' \
		'sync\rcompact %d\r'; do
		ctl "$format" "$n"
		same "$(status_of compact_revision)" "$n"
		n=$((n + 1))
	done
	same "$(status_of last_error)" none
}

@test "a line that is split across writes runs once, and whole" {
	saves 12
	{
		printf comp
		printf 'act 1'
		printf '2\r'
		printf '\nsync\n'
	} >@ctl
	same "$(status_of compact_revision)" 12
	same "$(status_of last_error)" none
}

@test "a bad command fails with its errno, says why and changes nothing" {
	saves 4
	echo compact 3 >@ctl
	local line errno sentence
	while IFS='|' read -r line errno sentence; do
		fails_with "$errno" ctl '%s\n' "$line"
		[[ $(status_of last_error) == *"$sentence"* ]] || same "$(status_of last_error)" "$sentence"
	done <<-'END'
		compcat 4|Invalid argument|unknown command "compcat"
		status|Invalid argument|unknown command "status"
		backup /elsewhere|Invalid argument|unknown command "backup"
		compact|Invalid argument|usage: compact REV
		compact 4 5|Invalid argument|"5" follows
		compact "4|Invalid argument|quote
		compact nosuchtag|Invalid argument|nosuchtag
		compact 03/04/2026|Invalid argument|ambiguous
		compact 6|out of range|6
		compact 3|out of range|compacted to 3 already
		compact 2|out of range|compacted to 3 already
		compact 2999-01-01|out of range|2999
		hash 99|out of range|99
		hash 2|out of range|compacted
		sync now|Invalid argument|takes no arguments
		alarm off|Invalid argument|disarm
	END
	same "$(head -n 2 @ctl)" $'revision 5\ncompact_revision 3'
}

@test "an unknown command with no newline fails the write, which a shell reports" {
	fails_with "Invalid argument" bash -c 'printf bogus >@ctl'
}

@test "a failed line stops those after it in the same write" {
	saves 4
	fails_with "Invalid argument" ctl 'compact 2\nbogus\ncompact 4\n'
	same "$(status_of compact_revision)" 2
}

@test "a line over 256 KiB is E2BIG, and one of that size is taken" {
	ctl '%-262144s\n' sync
	fails_with "Argument list too long" ctl '%-262145s\n' sync
}

@test "what a command quotes cannot forge a status line" {
	fails_with "Invalid argument" ctl '%s\n' '"x\nrevision 99\033[2J"'
	same "$(grep -c '^revision ' @ctl)" 1
	run -1 grep -c $'\033' @ctl
}

@test "the reply, or the sentence, can be read back" {
	saves 2
	exec 7<>@ctl
	echo compact 2 >&7
	echo sync >&7
	same "$(cat <&7)" $'compact_revision 2\nrevision 3'
	echo compact 9 >&7 || true
	same "$(cat <&7)" "$(status_of last_error)"
	echo hash >&7
	same "$(busybox cat <&7)" "$(revfs hash)"
	exec 7>&-
}

@test "promtool accepts @metrics, and they follow the store" {
	saves 3
	rm f
	echo compact 4 >@ctl
	promtool check metrics <@metrics
	same "$(grep -E '^etcd_.*(_revision|put_total|delete_total|keys_total) ' @metrics)" \
		"etcd_debugging_mvcc_keys_total 0
etcd_mvcc_put_total 3
etcd_mvcc_delete_total 1
etcd_debugging_mvcc_current_revision 5
etcd_debugging_mvcc_compact_revision 4
etcd_debugging_mvcc_db_compaction_keys_total 2"
	grep -qx 'revfs_fuse_requests_total{kind="unlink"} 1' @metrics
	grep -qE '^etcd_disk_wal_fsync_duration_seconds_count [1-9]' @metrics
}

@test "a command finds the mount from a path, from -C and from the working directory" {
	mkdir -p a/b
	cd a/b
	same "$(revfs sync)" "revision 3"
	rmdir ../b
	same "$(revfs sync)" "revision 4"
	cd "$WORK"
	ln -s mnt link
	same "$(revfs sync mnt/no/such/file)" "revision 4"
	same "$(revfs sync link)" "revision 4"
	same "$(revfs sync -C mnt/@rev/2/a)" "revision 4"
	same "$(revfs status mnt)" "$(cat mnt/@ctl)"
	run -1 revfs status
	same "$output" "revfs: $WORK is not inside a revfs mount; go into one, or name it with -C DIR"
}

@test "a command on a mount whose daemon died says so" {
	kill -9 "$(daemon_pid)"
	cd "$WORK"
	eventually fails_with "has ended" revfs status mnt
}

@test "the commands print their replies, as lines or as JSON" {
	saves 4
	same "$(revfs compact -2)" "compact_revision 3"
	same "$(revfs compact latest --json | tr -d ' ')" '{"compact_revision":5}'
	[[ $(revfs status --json | tr -d ' ') == '{"revision":5,'*'"prefix":"/","read_only":false,'* ]]
	same "$(revfs alarm)" $'alarm none\nalarm_reason none'
	same "$(revfs alarm disarm)" $'alarm none\nalarm_reason none'
	run -1 revfs compact 2
	same "$output" "revfs: cannot compact to revision 2: the store is compacted to 5 already"
	run -2 revfs compact
	run -2 revfs alarm off
}

@test "compact reads a time in its caller's zone" {
	saves 2
	fails_with "2999-01-01T05:00" env TZ=EST5 revfs compact 2999-01-01 00:00
}

@test "compact and defrag give the room back" {
	head -c 8M /dev/urandom >big
	echo kept >small
	rm big
	revfs sync
	local before
	before=$(status_of db_size_in_use)
	revfs compact latest
	revfs defrag
	(($(status_of db_size_in_use) < before - 7000000))
	same "$(cat small)" kept
}

@test "a backup is a store with the same history" {
	saves 5
	same "$(revfs backup ../copy)" "revision 6"
	fails_with "inside the mount" revfs backup inside
	fails_with "copy" revfs backup ../copy
	revfs mount "$WORK/copy" "$WORK/other" 3>&-
	same "$(revfs hash -C "$WORK/other")" "$(revfs hash)"
	same "$(cat "$WORK/other/@rev/3/f")" 3
}

@test "a read-only mount answers commands, and refuses those that change it" {
	saves 2
	local hash
	hash=$(revfs hash)
	remount --read-only
	same "$(revfs hash)" "$hash"
	same "$(status_of read_only)" true
	fails_with "read-only" revfs compact 2
	fails_with "read-only" revfs defrag
	revfs backup "$WORK/copy"
}

@test "other users get nothing of the @ entries or the commands" {
	echo secret >f
	echo value >@inline/v
	chmod 600 f
	remount --allow-other
	# What the owner has looked at is in the kernel's caches.
	cat @rev/2/f @ctl @log @inline/v >/dev/null
	local path
	for path in @rev/2/f @rev/latest/f @ctl @log @watch @metrics @inline/v; do
		fails_with "Permission denied" as_user timeout 10 cat "$path"
	done
	fails_with "Permission denied" as_user ls @rev
	fails_with "Permission denied" as_user sh -c 'echo compact 3 >@ctl'
	fails_with "Permission denied" as_user sh -c 'echo 1 >@counter/n'
	fails_with "only root and the mount's owner" as_user revfs compact 3
	same "$(status_of compact_revision)" 0
}
