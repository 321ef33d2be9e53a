#!/usr/bin/env bats
# Previous Versions, through a real smbd and the lines of smb.conf that the docs give.

load ../helpers
load ../etcd

teardown() {
	[[ -z ${SMBD:-} ]] || { kill "$SMBD" && wait "$SMBD"; } || true
	common_teardown
}

# serve DIRECTORY: to guests, who act as the user nobody.
serve() {
	local setting
	PORT=$(etcd_free_ports 1)
	mkdir "$WORK/samba"
	{
		printf '%s\n' '[global]' 'interfaces = 127.0.0.1' 'bind interfaces only = yes' \
			"smb ports = $PORT" 'disable netbios = yes' 'netbios name = test' 'load printers = no' \
			'multicast dns register = no' 'map to guest = bad user' 'guest account = nobody' \
			'guest ok = yes' "log file = $WORK/samba/log"
		for setting in 'private dir' {lock,state,cache,pid}' directory' {ncalrpc,binddns}' dir'; do
			echo "$setting = $WORK/samba"
		done
		sed -n '/^\[files\]/,/^```/p' "$ROOT/docs/guides/sharing.md" |
			sed "\$d; s|^path = .*|path = $1|; s|/srv/files|$MNT|"
	} >"$WORK/smb.conf"
	setsid smbd --foreground --no-process-group -s "$WORK/smb.conf" -l "$WORK/samba" </dev/null 3>&- &
	SMBD=$!
	eventually smb ls
}

smb() {
	timeout 20 smbclient -s "$WORK/smb.conf" -I 127.0.0.1 -p "$PORT" -N -U % //127.0.0.1/files -c "$1"
}

# previous_versions_of DIRECTORY
previous_versions_of() {
	mount_store --allow-other --share-history
	mkdir -p "$1/d" && cd "$1" || return
	echo one >d/f && echo gone >deleted && install -m 600 <(echo secret) private
	revfs tag smb-2026.01.02-03.04.05
	echo two >d/f && rm deleted && chmod 644 private
	revfs tag smb-2026.02.02-03.04.05
	revfs tag other
	echo three >d/f
	cd "$WORK" || return
	serve "$1"

	local first=@GMT-2026.01.02-03.04.05 second=@GMT-2026.02.02-03.04.05
	same "$(smb 'allinfo d/f' | grep ^@GMT | xargs)" "$second $first"
	smb "get $first/d/f 1; get $second/d/f 2; get d/f 3; get $first/deleted 4; get $second/private 5"
	same "$(cat 1 2 3 4 5 | xargs)" "one two three gone secret"
	smb "ls $first/*" | grep -w deleted
	fails_with ACCESS_DENIED smb "get $first/private 6"
}

@test "smbclient lists and reads earlier versions as an ordinary user" {
	previous_versions_of "$MNT"
}

@test "a share may be a directory below the mountpoint" {
	previous_versions_of "$MNT/share"
}
