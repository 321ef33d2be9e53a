#!/usr/bin/env bats
# What an editor or a shell did to a password or a certificate is named as the cause of a refusal.
# shellcheck disable=SC2059 # the formats are the input

load helpers

setup() {
	common_setup
	etcd_start_secure
	TLS=(--cacert "$ETCD_DIR/ca.pem" --cert "$ETCD_DIR/client.pem" --key "$ETCD_DIR/client.key")
}

# log_in USER: with the file named password.
log_in() {
	REVFS_ETCD_PASSWORD_FILE=password join a "${TLS[@]}" --user "$1"
}

# refused_for CAUSE FORMAT: FORMAT makes the file from the right password.
refused_for() {
	printf "$2" "$ETCD_ROOT_PASSWORD" >password
	run -1 log_in root
	[[ $output == *"authentication failed"*"; the password in the password file $1"* ]]
	[[ $output != *"$ETCD_ROOT_PASSWORD"* ]]
}

@test "a password file in UTF-16 is refused by name, and no store is made" {
	local encoding
	for encoding in UTF-16 UTF-16LE UTF-16BE UTF-32; do
		iconv -t $encoding <<<"$ETCD_ROOT_PASSWORD" >password
		fails_with "the password file password looks like UTF-16" log_in root
	done
	[[ ! -e a.store ]]
}

@test "what surrounds a refused password is named, and the password is not" {
	refused_for "ends with a space" '%s \n'
	refused_for "ends with a space" '\xef\xbb\xbf%s  \r\n'
	refused_for "starts with a space" ' %s'
	refused_for "ends with a tab" '%s\t\n'
	refused_for "ends with a no-break space" '%s\xc2\xa0\n'
	refused_for "ends with a quote" '"%s"\n'
	REVFS_ETCD_PASSWORD=$ETCD_ROOT_PASSWORD$'\r' fails_with \
		"the password in REVFS_ETCD_PASSWORD ends with a carriage return" log_in root
	echo wrong >password
	run -1 log_in root
	[[ $output == *"authentication failed"* && $output != *"the password in"* ]]
}

@test "a password that really ends with a space works" {
	etcdctl user add "spaced:two words "
	etcdctl user grant-role spaced root
	echo "two words " >password
	log_in spaced
	put a/f x
	same "$(etcd_value /f)" x
}

@test "a certificate or a key that an editor spoiled is refused with the cause" {
	iconv -t UTF-16 "$ETCD_DIR/ca.pem" >wide.pem
	iconv -t UTF-16BE "$ETCD_DIR/client.key" >wide.key
	tr '\n' '\r' <"$ETCD_DIR/client.pem" >returns.pem
	: >empty.pem
	fails_with "looks like UTF-16" join a "${TLS[@]}" --cacert wide.pem
	fails_with "looks like UTF-16" join a "${TLS[@]}" --key wide.key
	fails_with "end with CR alone" join a "${TLS[@]}" --cert returns.pem
	fails_with "it is empty" join a "${TLS[@]}" --cacert empty.pem
}
