# Clients in the background, and a disk that stalls under them.
# shellcheck shell=bash

STARTED=()

# start COMMAND...: sets CLIENT. What it prints goes to $WORK/output.
start() {
	env --default-signal "$@" >>"$WORK/output" 2>&1 3>&- &
	CLIENT=$!
	STARTED+=("$CLIENT")
}

is_gone() {
	[[ ! -e /proc/$1 || $(cut -d' ' -f3 "/proc/$1/stat") == Z ]]
}

is_in_request() {
	grep -qE 'request_wait_answer|fuse_' "/proc/$1/wchan"
}

# stays_waiting PID: it is in a request to the daemon, and again a moment later.
stays_waiting() {
	eventually is_in_request "$1" && sleep 0.3 && eventually is_in_request "$1"
}

# waiting COMMAND...: starts it, and returns once it waits for the daemon.
waiting() {
	start "$@"
	stays_waiting "$CLIENT" || { echo "does not wait: $*" >&2 && return 1; }
}

# ends_with STATUS PID
ends_with() {
	local status=0
	eventually is_gone "$2" || return
	wait "$2" || status=$?
	same "$status" "$1"
}

# killable COMMAND...: it waits for the daemon, and SIGKILL ends it.
killable() {
	waiting "$@" || return
	kill -KILL "$CLIENT"
	ends_with 137 "$CLIENT" || { echo "survives SIGKILL: $*" >&2 && return 1; }
}

# answers COMMAND...: it succeeds, and its output is in $WORK/output. timeout could not end it.
answers() {
	: >"$WORK/output"
	start "$@"
	ends_with 0 "$CLIENT" || { echo "does not answer: $* $(<"$WORK/output")" >&2 && return 1; }
}

# mount_on_disk [OPTION...]: with the file f, at revision 2.
mount_on_disk() {
	loop_disk "$WORK/disk" 600M || return
	export STORE=$WORK/disk/store
	mount_store "$@" && echo old >"$MNT/f" && "$REVFS" sync "$MNT" >/dev/null
}

# same_mounts MOUNTPOINT SOURCES: what is mounted there, from the bottom up.
same_mounts() {
	same "$(findmnt --raw -n -o TARGET,SOURCE | awk -v at="$1" '$1 == at { print $2 }' | xargs)" "$2"
}

freeze() {
	fsfreeze --freeze "$WORK/disk"
}

thaw() {
	fsfreeze --unfreeze "$WORK/disk"
}

end_clients() {
	thaw_disks_under "$WORK"
	local pid
	for pid in $(jobs -pr); do
		[[ " ${STARTED[*]} " != *" $pid "* ]] || kill -KILL "$pid" 2>/dev/null || true
	done
}

teardown() {
	end_clients
	common_teardown
}
