#!/usr/bin/env bats
# adopt and eject are killed as they enter a system call, chosen at random from a whole run's.
#
#   KILLS=N   how many of each (4)        SEED=N   repeats the choices of a run that failed

load ../helpers
load adopt

setup() {
	common_setup
	RANDOM=${SEED:=$SRANDOM}
	echo "SEED=$SEED"
}

# choose_call TRACE FROM: sets `injection` for a call at or after the first line that matches FROM.
# Calls that change a file count ten times.
choose_call() {
	injection=$(awk -F '(' -v from="$2" -v dice=$((RANDOM * 32768 + RANDOM)) '/^[a-z]/ {
		seen[$1]++
		begun = begun || $0 ~ from
		weight = $1 ~ /link|rename|mkdir|mknod|write|sync|ch(mod|own)|(set|remove)xattr|utime|mount/ ? 10 : 1
		while (begun && weight-- > 0) calls[count++] = $1 ":signal=KILL:when=" seen[$1]
	} END { print calls[dice % count] }' "$1")
	echo "killed at $injection"
}

# Returns once adopt is killed, or has mounted.
traced_adopt() {
	: >printed
	strace -o "$1" "${@:2}" revfs adopt "$MNT" --store "$STORE" -f >printed 3>&- &
	tracer=$!
	adopt_is_over() { [[ -s printed ]] || ! kill -0 "$tracer"; }
	eventually adopt_is_over
}

start_afresh() {
	! grep -q " $MNT " /proc/self/mountinfo || revfs unmount "$MNT"
	rm -rf "$STORE" "$MNT"
	cp -a model "$MNT"
}

@test "a killed adopt leaves the originals whole, and the next one finishes" {
	fill model
	describe model >before
	start_afresh
	traced_adopt whole
	unmount_store
	wait "$tracer"
	sed -i '/^write(1, "adopted\|^poll(/,$d' whole
	for ((round = 0; round < ${KILLS:-4}; round++)); do
		start_afresh
		choose_call whole "$STORE"
		traced_adopt trace -e "inject=$injection"
		[[ ! -s printed ]] || revfs unmount "$MNT"
		wait "$tracer" || true
		mkdir -p beneath && mount --bind --make-private "$WORK" beneath
		is_described_by before beneath/mnt
		umount --lazy beneath
		adopt
		is_described_by before "$MNT"
		# A kill between the revision and the manifest has everything read again.
		[[ $(revision) == [23] ]]
	done
}

@test "a killed eject loses nothing, and the next one finishes" {
	fill model
	for ((round = 0; round <= ${KILLS:-4}; round++)); do
		start_afresh
		exec 4>>"$MNT/first"
		adopt >/dev/null 2>&1 4>&-
		# In odd rounds, that original changes beneath the mount.
		((round % 2 == 0)) || echo beneath >&4
		exec 4>&-
		rework "$MNT"
		describe "$MNT" >reworked
		if ((round == 0)); then
			strace -o whole revfs eject "$MNT"
			continue
		fi
		choose_call whole 'revfs-eject'
		strace -o trace -e "inject=$injection" revfs eject "$MNT" || true
		if mountpoint -q "$MNT" || [[ -e $MNT/.revfs-eject ]]; then
			eject
		else
			# Only the root's times are set after the marker has gone.
			touch -m -d "@$(awk '{ print $NF; exit }' reworked)" "$MNT"
		fi
		if ((round % 2 == 1)); then
			same "$(cat "$MNT"/{first,a/b/second,a/b/c/third} | sort -u | xargs)" "beneath linked"
			touch -r "$MNT" root-times && touch -r "$MNT/a" a-times
			rm -r "$MNT/first" "$MNT/a/b"
			touch -r root-times "$MNT" && touch -r a-times "$MNT/a"
		fi
		is_described_by reworked "$MNT"
	done
}

@test "an adopt whose command is ended mounts nothing, and removes its store" {
	fill "$MNT"
	strace -f -D -o trace -e trace=readlinkat -e inject=readlinkat:signal=STOP:when=1 \
		revfs adopt "$MNT" --store "$STORE" 2>said 3>&- &
	eventually grep -q 'stopped by SIGSTOP' trace
	daemon=$(head -n 1 "$STORE/holder")
	kill -KILL $!
	wait $! || true
	kill -CONT "$daemon"
	eventually test ! -e "$STORE"
	grep -q "interrupted; nothing was mounted" said
	run ! mountpoint -q "$MNT"
}
