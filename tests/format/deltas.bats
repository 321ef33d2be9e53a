#!/usr/bin/env bats
# Old versions as deltas: the room that they take, and that nothing loses or keeps their bytes.

load ../helpers
load ../crash/campaign

setup() {
	common_setup
	mount_store
}

packed_size() {
	revfs defrag "$MNT" >/dev/null
	status_of db_size
}

# Versions of a text of several chunks, of a small file, and of noise that is copied and shifted.
make_history() {
	local i
	seq 1 7 300000 >"$MNT/text"
	head -c 3000 /dev/urandom | base64 >"$MNT/small"
	head -c 200000 /dev/urandom >"$MNT/noise"
	for i in 1 2 3 4 5 6; do
		sed -i "$((i * 5000))a line $i" "$MNT/text"
		sed -i "$((i * 7))d" "$MNT/small"
	done
	cp "$MNT/noise" "$MNT/copy"
	sed -i '1i in front' "$MNT/noise"
}

@test "100 edits of a text of 1 MB take a small part of what the text does" {
	local i first
	seq 1 7 1000000 >"$MNT/f"
	cp "$MNT/f" original
	first=$(revision)
	local before=$(($(packed_size)))
	for ((i = 1; i <= 100; i++)); do
		sed -i "$((i * 1371))a edit $i" "$MNT/f"
	done
	(($(packed_size) - before < 250000))
	remount
	cmp original "$MNT/@rev/$first/f"
}

@test "a second copy of noise, and one with a line in front, take under 1% of it" {
	head -c 20000000 /dev/urandom >noise
	cp noise "$MNT/a"
	local before=$(($(packed_size)))
	cp noise "$MNT/b"
	(echo line && cat noise) >"$MNT/c"
	(($(packed_size) - before < 200000))
	remount
	cmp noise "$MNT/b"
	tail -n +2 "$MNT/c" | cmp noise -
}

@test "damage to an old version costs no current file, even one restored from it" {
	local old
	head -c 40000 /dev/urandom >first
	(head -c 20000 first && echo only-in-the-second && head -c 20000 /dev/urandom) >second
	cp first "$MNT/f"
	old=$(revision)
	cp second "$MNT/f"
	(($(packed_size) > 0))
	revfs restore "$old" "$MNT/f"
	(($(packed_size) > 0))
	unmount_store
	flip "$STORE/chunks" only-in-the-second
	mount_store
	cmp first "$MNT/f"
	fails_with "Input/output error" cat "$MNT/@rev/$((old + 1))/f"
}

@test "a backup made while the packer works has every version" {
	make_history
	local hash
	hash=$(revfs hash -C "$MNT")
	revfs defrag "$MNT" 3>&- &
	revfs backup -C "$MNT" "$WORK/during"
	wait $!
	revfs backup -C "$MNT" "$WORK/after"
	for STORE in "$WORK/during" "$WORK/after"; do
		revfs check "$STORE"
		remount
		same "$(revfs hash -C "$MNT")" "$hash"
	done
}

# KILL_STRIDE=1 tries every call.
@test "making deltas survives a kill before a write or a flush" {
	local call=0 finished='' hash
	make_history
	hash=$(revfs hash -C "$MNT")
	unmount_store
	while [[ -z $finished ]]; do
		rm -rf killed
		cp -a --sparse=always "$STORE" killed
		call=$((call + ${KILL_STRIDE:-11}))
		arm kill $call
		if shimmed revfs mount killed "$MNT" 3>&- && revfs defrag "$MNT"; then
			finished=yes
			arm kill -1
		fi
		revfs unmount "$MNT" || true
		revfs check killed
		revfs mount killed "$MNT" 3>&-
		(($(packed_size) < 450000))
		same "$(revfs hash -C "$MNT")" "$hash"
		revfs unmount "$MNT"
	done
	((call > 11))
}
