#!/usr/bin/env bats
# TLS, client certificates, passwords and roles.

load helpers

setup() {
	common_setup
	etcd_start_secure
	CLIENT=(--cert "$ETCD_DIR/client.pem" --key "$ETCD_DIR/client.key")
	TLS=(--cacert "$ETCD_DIR/ca.pem" "${CLIENT[@]}")
}

# add_user NAME [read|readwrite PREFIX]...: the password is the name.
add_user() {
	local name=$1
	etcdctl user add "$name:$name"
	etcdctl role add "$name"
	etcdctl user grant-role "$name" "$name"
	while shift && (($# > 0)); do
		etcdctl role grant-permission "$name" --prefix "$1" "$2"
		shift
	done
}

@test "the password shows nowhere, and a token that the cluster has forgotten is renewed" {
	ETCDCTL_USER='' REVFS_ETCD_PASSWORD=$ETCD_ROOT_PASSWORD join a "${TLS[@]}" --user root
	head -c 500000 /dev/urandom >big
	cp big a/f
	etcd_value /f | head -c -1 | cmp - big
	pid=$(daemon_pid "$WORK/a")
	run -1 grep -rqaF "$ETCD_ROOT_PASSWORD" "/proc/$pid/"{cmdline,environ} a/@ctl a.store
	# Setting a password ends the user's tokens.
	etcdctl user passwd root --interactive=false <<<"$ETCD_ROOT_PASSWORD"
	put a/g renewed
	same "$(etcd_value /g)" renewed
	etcd_kill 1
	etcd_restart 1
	etcd_put /h followed
	eventually holds a/h followed
}

@test "a password file is read as editors save it" {
	printf '\xef\xbb\xbf%s\r\n' "$ETCD_ROOT_PASSWORD" >password
	REVFS_ETCD_PASSWORD_FILE=password join a "${TLS[@]}" --user root
	put a/f x
}

@test "a wrong certificate, host name or password is refused by name" {
	export REVFS_ETCD_PASSWORD=$ETCD_ROOT_PASSWORD
	ETCD_DIR=$WORK etcd_certify stranger
	fails_with 'certificate is not trusted' join a --cacert stranger.pem "${CLIENT[@]}" --user root
	fails_with 'certificate is not trusted' join a "${CLIENT[@]}" --user root
	URLS=${ETCD_URLS/127.0.0.1/localhost} fails_with 'hostname mismatch' join a "${TLS[@]}" --user root
	fails_with 'check --cert' join a --cacert "$ETCD_DIR/ca.pem" --user root
	fails_with 'key for the certificate' join a --etcd "$ETCD_URLS" --cert stranger.pem \
		--key "$ETCD_DIR/client.key"
	REVFS_ETCD_PASSWORD=wrong fails_with 'authentication failed' join a "${TLS[@]}" --user root
	fails_with 'permission denied' join a "${TLS[@]}"
}

@test "TLS works over a Unix socket, whose name the certificate must have" {
	etcd_kill 1
	echo "--listen-client-urls=$ETCD_URLS,unixs://127.0.0.1:0" >>"$ETCD_DIR/1.flags"
	etcd_restart 1
	eventually test -S 127.0.0.1:0
	export REVFS_ETCD_PASSWORD=$ETCD_ROOT_PASSWORD
	ln -s 127.0.0.1:0 other
	URLS=unixs://other fails_with 'hostname mismatch' join a "${TLS[@]}" --user root
	URLS=unixs://127.0.0.1:0 join a "${TLS[@]}" --user root
	put a/f x
	same "$(etcd_value /f)" x
}

@test "a client certificate alone is a user" {
	add_user client readwrite /
	join a "${TLS[@]}"
	put a/f x
	same "$(etcd_value /f)" x
}

@test "a role's refusal is EACCES, and a role of one prefix serves plain files" {
	add_user app readwrite /app/ read /
	etcd_put /theirs x
	REVFS_ETCD_PASSWORD=app join a "${TLS[@]}" --user app
	fails_with 'Permission denied' put a/theirs y
	fails_with 'Permission denied' rm a/theirs
	fails_with 'Permission denied' mkdir a/d
	eventually holds a/theirs x
	mkdir a/app
	put a/app/f x
	echo y >>a/app/f
	mv a/app/f a/app/g
	holds a/app/g $'x\ny'
	fails_with 'Permission denied' chmod 600 a/app/g
	same "$(etcd_keys)" '/app/ /app/g /theirs'
}

@test "a role with the documented grants has everything under its prefix" {
	add_user app readwrite /app/ readwrite .revfs/attrs:/app/ readwrite .revfs/fence \
		readwrite .revfs/receipt
	export REVFS_ETCD_PASSWORD=app
	fails_with 'choose a --prefix' join a "${TLS[@]}" --user app
	join a "${TLS[@]}" --user app --prefix /app/
	put a/f x
	chmod 600 a/f
	ln -s f a/link
	join b "${TLS[@]}" --user app --prefix /app/
	same "$(stat -Lc %a b/link)" 600
	[[ $(revfs history b) == *"@$(uname -n)"* ]]

	# Each kind of hidden key is read although the other may not be.
	add_user attrs read /app/ read .revfs/attrs:/app/
	add_user authors read /app/ read .revfs/receipt
	for name in attrs authors; do
		REVFS_ETCD_PASSWORD=$name join $name "${TLS[@]}" --user $name --prefix /app/ --read-only
	done
	same "$(stat -c %a attrs/f authors/f | xargs)" '600 644'
	[[ $(revfs history attrs) != *@* && $(revfs history authors) == *@* ]]
}
