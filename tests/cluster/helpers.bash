# What the cluster's tests share. Each starts the etcd that it needs, and mounts replicas by name:
# `join a` mounts the store $WORK/a.store at $WORK/a.
# shellcheck shell=bash

load ../helpers
load ../etcd

teardown() {
	common_teardown
	etcd_stop
}

# join NAME [OPTION...]: through $URLS if that is set, else to every member.
join() {
	"$REVFS" mount "$WORK/$1.store" "$WORK/$1" --etcd "${URLS:-$ETCD_URLS}" "${@:2}" 3>&-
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
