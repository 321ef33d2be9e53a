# What the cluster's tests share. Each starts the etcd that it needs, and mounts replicas by name:
# `join a` mounts the store $WORK/a.store at $WORK/a.
# shellcheck shell=bash

load ../helpers
load ../etcd

SERVERS=() # the processes that teardown ends

teardown() {
	((${#SERVERS[@]} == 0)) || kill -- "${SERVERS[@]}" 2>/dev/null || true
	common_teardown
	etcd_stop
}

# join NAME [OPTION...]: through $URLS if that is set, else to every member.
join() {
	"$REVFS" mount "$WORK/$1.store" "$WORK/$1" --etcd "${URLS:-$ETCD_URLS}" "${@:2}" 3>&-
}

# wire NAME URL DELAY_MS BYTES_PER_SECOND: puts a bad network in front of a URL, and sets WIRE to the
# URL that leads through it. The files that tools/wire.c describes go in the directory NAME.
wire() {
	mkdir "$WORK/$1"
	env -C "$WORK/$1" "$TOOLS/cluster/tools/wire" "${2##*:}" "$3" "$4" >"$WORK/$1/port" 3>&- &
	SERVERS+=($!)
	eventually test -s "$WORK/$1/port"
	# shellcheck disable=SC2034 # for the caller
	WIRE=${2%:*}:$(<"$WORK/$1/port")
}

# etcd_fill PREFIX SIZE KEYS_PER_REVISION COUNT
etcd_fill() {
	"$TOOLS/cluster/tools/load" fill "$ETCD_URLS" "$@"
}

# etcd_calls METHOD: how many the one member has begun.
etcd_calls() {
	local port=${ETCD_URLS##*:}
	{
		printf 'GET /metrics HTTP/1.0\r\n\r\n' >&5
		awk -v start="^grpc_server_started_total.grpc_method=.$1.," '$0 ~ start { print $2 }' <&5
	} 5<>"/dev/tcp/127.0.0.1/$port"
}

etcd_compact() {
	etcdctl compaction "$(etcd_revision)" >/dev/null
}

# peak_mib PID: the most memory that a process has had.
peak_mib() {
	awk '$1 == "VmHWM:" { print int($2 / 1024) }' "/proc/$1/status"
}

has_more_lines() {
	(($(wc -l <"$1") >= $2))
}

leave() {
	"$REVFS" unmount "$WORK/$1"
}

etcd_put() {
	etcdctl put "$@" >/dev/null
}

etcd_value() {
	etcdctl get --print-value-only -- "$1"
}

# etcd_field KEY NAME, such as Version
etcd_field() {
	etcdctl get -w fields -- "$1" | sed -n "s/^\"$2\" : //p"
}

# etcd_keys [PREFIX]: on one line.
etcd_keys() {
	etcdctl get --prefix --keys-only -- "${1-}" | grep . | paste -sd' '
}

# put FILE TEXT: unlike a redirection, it fails if the close does.
put() {
	dd of="$1" status=none <<<"$2"
}

holds() {
	same "$(cat "$1")" "$2"
}

has_status() {
	same "$(status_of "$2" "$WORK/$1")" "$3"
}

# caught_up NAME...
caught_up() {
	local name revision
	revision=$(etcd_revision)
	for name; do
		eventually has_status "$name" revision "$revision" || return
	done
}

# equals_etcd NAME: its regular files are exactly the cluster's keys below /, with their values.
equals_etcd() {
	local file
	diff <(etcdctl get --prefix /) <(
		cd "$WORK/$1" || exit
		find . -mindepth 1 \( -type d -printf '/%P/\n' -o -printf '/%P\n' \) | LC_ALL=C sort |
			while read -r file; do
				echo "$file"
				[[ -d .$file ]] || cat ".$file"
				echo
			done
	)
}
