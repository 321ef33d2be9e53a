#!/usr/bin/env bats
# Leases, @lease and revfs ephemeral.
# shellcheck disable=SC2016 # a command's own shell expands its variables

load ../helpers

setup() {
	common_setup
	mount_store
	cd "$MNT" || return
}

grant() {
	revfs kv lease grant "$1" | cut -d' ' -f2
}

lease_of() {
	printf '%016x' "$(revfs kv get "$1" -w fields | sed -n 's/^"Lease" : //p')"
}

has_ttl_below() {
	(($(sed -n 's/^ttl //p' "@lease/$1") < $2))
}

@test "@lease lists leases with their keys, and rm revokes one in one revision" {
	local lease
	lease=$(grant 600)
	revfs kv put /a 1 --lease "$lease"
	revfs kv put $'/new\nline' 2 --lease "$lease"
	same "$(ls @lease)" "$lease"
	same "$(tail -n +2 "@lease/$lease")" $'granted_ttl 600\nkey /a\nkey /new\\nline'
	cat a
	rm "@lease/$lease"
	[[ ! -e a ]]
	same "$(ls @lease)$(revision)" 4
	fails_with 'No such file' touch "@lease/$lease"
	fails_with 'No such file' cat @lease/nonsense
}

@test "a lease expires with its keys unless touch or keep-alive renews it" {
	local short kept long
	kept=$(grant 3) long=$(grant 600)
	revfs kv lease keep-alive "$kept" >"$WORK/renewals" 3>&- &
	revfs kv put /kept 1 --lease "$kept"
	short=$(grant 3)
	revfs kv put /short 1 --lease "$short"
	eventually test ! -e short
	[[ -e kept ]]
	has_ttl_below "$long" 598
	touch "@lease/$long"
	run ! has_ttl_below "$long" 598
	revfs kv lease revoke "$kept"
	wait $!
	same "$(tail -n 1 "$WORK/renewals")" "lease $kept expired or revoked."
}

@test "a lease and its keys survive a remount and a crash, and expire afterwards" {
	local long short
	long=$(grant 600)
	revfs kv put /long 1 --lease "$long"
	remount
	short=$(grant 2)
	revfs kv put /short 1 --lease "$short"
	cd "$WORK"
	kill -KILL "$(daemon_pid)"
	mount_store
	cd "$MNT"
	same "$(tail -n +2 "@lease/$long")" $'granted_ttl 600\nkey /long'
	eventually test ! -e short
	same "$(ls @lease)" "$long"
}

@test "saving a leased file through the mount keeps its lease" {
	local lease save
	lease=$(grant 600)
	revfs kv put /file 1 --lease "$lease"
	for save in 'echo 2 >file' 'echo 3 >>file' 'chmod 600 file' 'truncate -s 100000 file' \
		'sed -i s/2/4/ file' 'revfs atomic -- sh -c "echo 5 >file"'; do
		sh -c "$save"
		same "$save: $(lease_of /file)" "$save: $lease"
	done
	revfs kv put /file raw
	same "$(lease_of /file)" 0000000000000000
}

@test "an ephemeral file exists while its command runs, whose status is passed on" {
	run -7 revfs ephemeral services/web --value up -- \
		sh -c 'cat services/web; echo " again" >services/web; cat services/web; exit 7'
	same "$output" 'up again'
	same "$(ls -A)$(ls @lease)" ''
	cd /
	same "$(revfs ephemeral "$MNT/empty" -- stat -c %s "$MNT/empty")" 0
}

@test "ephemeral leaves alone what exists" {
	echo mine >file
	mkdir directory
	fails_with 'exists already' revfs ephemeral file -- true
	fails_with 'exists already' revfs ephemeral directory -- true
	fails_with 'Not a directory' revfs ephemeral file/below -- true
	run -1 revfs ephemeral @watch/x -- true
	fails_with 'must be in the live tree' revfs ephemeral @rev/latest/new -- true
	fails_with 'must be in the live tree' revfs atomic -- revfs ephemeral new -- true
	run -127 revfs ephemeral new -- no-such-program
	same "$(cat file) $(echo *) $(ls @lease)" 'mine directory file '
}

@test "an ephemeral file goes with a killed holder, and so does the command" {
	revfs ephemeral alive --ttl 10m -- sh -c 'echo $$ >"$WORK/pid"; exec sleep 600' 3>&- &
	eventually test -s "$WORK/pid"
	kill -KILL $!
	eventually test ! -e alive
	[[ ! -e /proc/$(cat "$WORK/pid") ]]
}

@test "ephemeral stops its command when the lease is revoked" {
	run -1 revfs ephemeral alive --ttl 3 -- sh -c 'rm @lease/*; exec sleep 600'
	[[ $output == 'revfs: lost alive, so sh was stopped: lease not found'* ]]
}
