#!/usr/bin/env bats
# Another program deletes or replaces the files of a mounted store.

load ../helpers

DATA_FILES=(format data.mdb chunks log.0 log.1)

# Leaves a fresh store mounted, with `other` as a different store beside it.
mount_filled() {
	rm -rf "$STORE" "$STORE.moved" other rescue
	head -c 200000 /dev/urandom >large
	mount_store
	echo small >"$MNT/small"
	revfs -C "$MNT" backup "$WORK/other" >/dev/null
	cp large "$MNT/large"
	echo sync >"$MNT/@ctl"
}

has_alarm() {
	[[ $(status_of alarm) == *IO* ]]
}

# no_flush_succeeds REASON: the first has nothing new to flush.
no_flush_succeeds() {
	fails_with 'Input/output error' sync "$MNT/small"
	fails_with 'Input/output error' dd if=large of="$MNT/new" conv=fsync
	fails_with "$1" revfs -C "$MNT" sync
	has_alarm
	[[ $(status_of alarm_reason) == *"$1"* ]]
}

can_be_rescued() {
	cmp large "$MNT/large"
	revfs -C "$MNT" backup "$WORK/rescue"
	run ! revfs unmount "$MNT"
	revfs check rescue
	revfs mount rescue "$MNT" 3>&-
	cmp large "$MNT/large"
	same "$(cat "$MNT/small")" small
	unmount_store
}

@test "once a file is deleted no flush succeeds, and the data can be rescued" {
	for file in "${DATA_FILES[@]}"; do
		mount_filled
		rm "$STORE/$file"
		no_flush_succeeds "$file was deleted"
		can_be_rescued
	done
}

@test "once a file is renamed over no flush succeeds, and the data can be rescued" {
	for file in "${DATA_FILES[@]}"; do
		mount_filled
		cp "$STORE/$file" twin
		mv twin "$STORE/$file"
		no_flush_succeeds "$file was replaced"
		can_be_rescued
	done
}

@test "once a file is cut short no flush succeeds" {
	for file in "${DATA_FILES[@]}"; do
		mount_filled
		truncate -s -1 "$STORE/$file"
		no_flush_succeeds "$file was cut short"
		run ! revfs unmount "$MNT"
	done
}

@test "a save does not hide that a file was cut short or overwritten" {
	for file in "${DATA_FILES[@]:1}"; do
		for harm in "truncate -s 0" "cp other/$file"; do
			mount_filled
			$harm "$STORE/$file"
			run ! dd if=large of="$MNT/new" conv=fsync
			eventually has_alarm
			run ! revfs unmount "$MNT"
		done
	done
}

@test "a file that is open when the store is deleted cannot be synced, and still reads" {
	mount_filled
	exec 7>"$MNT/late"
	cat large >&7
	rm -r "$STORE"
	exec 7>&-
	run ! sync "$MNT/late"
	cmp large "$MNT/late"
	can_be_rescued
}

@test "an idle mount raises the alarm by itself" {
	mount_filled
	rm -r "$STORE"
	eventually has_alarm
	can_be_rescued
}

@test "an unmount straight after a deletion fails" {
	mount_filled
	rm "$STORE/log.0"
	fails_with 'log.0 was deleted' revfs unmount "$MNT"
}

@test "another store in the place of a moved one raises the alarm" {
	mount_filled
	mv "$STORE" "$STORE.moved"
	mv other "$STORE"
	no_flush_succeeds 'directory was replaced'
	can_be_rescued
	revfs check "$STORE"
}

@test "a rename of the store, new modes and times, a defrag and a lost reserve raise no alarm" {
	mount_filled
	revfs -C "$MNT" defrag
	chmod -R g+r "$STORE"
	touch "$STORE"/*
	rm "$STORE/reserve" "$STORE/holder"
	mv "$STORE" "$STORE.moved"
	dd if=large of="$MNT/new" conv=fsync
	revfs -C "$MNT" sync
	same "$(status_of alarm)" none
	unmount_store
	revfs mount "$STORE.moved" "$MNT" 3>&-
	cmp large "$MNT/new"
}

replace_parent() {
	mv parent parent.moved
	mkdir parent
	mv other parent/store
}

@test "a loss is noticed at once in a directory that has long been unchanged" {
	for harm in 'rm store/chunks' 'truncate -s -1 store/format' 'replace_parent'; do
		rm -rf parent parent.moved store
		mkdir parent
		ln -s parent/store store
		STORE=$WORK/parent/store
		mount_filled
		sleep 3.2
		sync "$MNT/small"
		$harm
		fails_with 'Input/output error' sync "$MNT/small"
		run ! revfs unmount "$MNT"
	done
}
