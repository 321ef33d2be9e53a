# Runs Debian's etcd on free loopback ports, in a temporary directory that etcd_stop removes.
#
#   etcd_start [MEMBERS [FLAG...]]   one member, or more; each FLAG goes to etcd
#   etcd_start_secure [FLAG...]      one member with TLS, client certificates and passwords
#   etcd_stop                        ends every member; harmless if none runs
#   etcd_kill N [SIGNAL], etcd_restart N..., etcd_pid N, etcd_url N, etcd_leader, etcd_revision
#
# Members count from 1. ETCD_URLS lists their client URLs with commas, and etcdctl finds them by
# the environment. After etcd_start_secure, ETCD_DIR holds ca.pem, client.pem and client.key, and
# the user root has the password in ETCD_ROOT_PASSWORD. These three variables are not exported,
# because etcd reads every ETCD_ variable as a flag.

# Prints ports that no socket uses, from below the range that the kernel hands out.
etcd_free_ports() {
	local wanted=$1 taken port
	taken=$(cat /proc/net/tcp /proc/net/tcp6 2>/dev/null || true)
	while ((wanted > 0)); do
		port=$((10000 + SRANDOM % 22000))
		if [[ $taken != *":$(printf %04X "$port") "* ]]; then
			taken+=":$(printf %04X "$port") "
			echo "$port"
			wanted=$((wanted - 1))
		fi
	done
}

etcd_url() {
	cut -d, -f"$1" <<<"$ETCD_URLS"
}

etcd_pid() {
	cat "$ETCD_DIR/$1.pid"
}

# Its first thread can be a zombie while the others still hold its files and their locks.
etcd_is_running() {
	local state threads
	[[ -f $ETCD_DIR/$1.pid ]] || return 1
	read -r state threads <<<"$(cut -d' ' -f3,20 "/proc/$(etcd_pid "$1")/stat" 2>/dev/null)"
	[[ -n $state && ($state != Z || $threads -gt 1) ]]
}

# Starts a member and does not wait for it. bats would wait for whoever holds descriptor 3.
etcd_launch() {
	local flags
	mapfile -t flags <"$ETCD_DIR/$1.flags"
	: >"$ETCD_DIR/$1.log"
	(
		etcd "${flags[@]}" </dev/null >>"$ETCD_DIR/$1.log" 2>&1 3>&- 4>&- &
		echo $! >"$ETCD_DIR/$1.pid"
	)
}

etcd_wait_ready() {
	local deadline=$((SECONDS + 60))
	until grep -q 'serving .*client requests on' "$ETCD_DIR/$1.log"; do
		if ! etcd_is_running "$1" || ((SECONDS > deadline)); then
			echo "etcd member $1 did not start:" >&2
			tail -n 5 "$ETCD_DIR/$1.log" >&2
			return 1
		fi
		sleep 0.03
	done
}

etcd_restart() {
	local member
	for member; do etcd_launch "$member"; done
	for member; do etcd_wait_ready "$member" || return; done
}

# Sends a signal, by default KILL. Unless it is STOP or CONT, waits for the member to end.
etcd_kill() {
	local signal=${2:-KILL}
	etcd_is_running "$1" || return 0
	kill -s "$signal" "$(etcd_pid "$1")"
	[[ $signal == STOP || $signal == CONT ]] && return 0
	while etcd_is_running "$1"; do sleep 0.01; done
	rm "$ETCD_DIR/$1.pid"
}

# etcd_restore N SNAPSHOT: replaces the data of a stopped member with the snapshot's.
etcd_restore() {
	local flags
	rm -r "${ETCD_DIR:?}/$1"
	mapfile -t flags < <(grep -E '^--(name|data-dir|initial-)' "$ETCD_DIR/$1.flags")
	etcdctl snapshot restore "$2" "${flags[@]}" >/dev/null 2>&1
}

etcd_form_cluster() {
	local scheme=$1 count=$2 ports peers='' member
	shift 2
	mapfile -t ports < <(etcd_free_ports $((2 * count)))
	ETCD_URLS=
	for ((member = 1; member <= count; member++)); do
		ETCD_URLS+=${ETCD_URLS:+,}$scheme://127.0.0.1:${ports[member - 1]}
		peers+=${peers:+,}m$member=http://127.0.0.1:${ports[count + member - 1]}
	done
	for ((member = 1; member <= count; member++)); do
		printf '%s\n' --name="m$member" --data-dir="$ETCD_DIR/$member" \
			--{listen,advertise}-client-urls="$(etcd_url "$member")" \
			--{listen,initial-advertise}-peer-urls="http://127.0.0.1:${ports[count + member - 1]}" \
			--initial-cluster="$peers" --initial-cluster-token="${ETCD_DIR##*/}" \
			--heartbeat-interval=50 --election-timeout=500 --enable-grpc-gateway=false \
			"$@" >"$ETCD_DIR/$member.flags"
	done
	export ETCDCTL_API=3 ETCDCTL_ENDPOINTS=$ETCD_URLS
	# shellcheck disable=SC2046 # one word for each member
	etcd_restart $(seq "$count")
}

etcd_start() {
	ETCD_DIR=$(mktemp -d)
	etcd_form_cluster http "${1:-1}" "${@:2}"
}

# etcd_certify NAME [EXTENSION]: makes NAME.pem and NAME.key, signed by ca.pem if there is one.
etcd_certify() {
	local signer=()
	[[ -f $ETCD_DIR/ca.pem ]] && signer=(-CA "$ETCD_DIR/ca.pem" -CAkey "$ETCD_DIR/ca.key")
	openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj "/CN=$1" \
		"${signer[@]}" ${2:+-addext "$2"} -keyout "$ETCD_DIR/$1.key" -out "$ETCD_DIR/$1.pem" \
		2>/dev/null
}

etcd_start_secure() {
	ETCD_DIR=$(mktemp -d)
	ETCD_ROOT_PASSWORD=secret-$SRANDOM
	etcd_certify ca && etcd_certify server subjectAltName=IP:127.0.0.1 && etcd_certify client &&
		etcd_form_cluster https 1 --client-cert-auth --trusted-ca-file="$ETCD_DIR/ca.pem" \
			--cert-file="$ETCD_DIR/server.pem" --key-file="$ETCD_DIR/server.key" \
			--bcrypt-cost=4 "$@" || return
	export ETCDCTL_CACERT=$ETCD_DIR/ca.pem ETCDCTL_CERT=$ETCD_DIR/client.pem \
		ETCDCTL_KEY=$ETCD_DIR/client.key
	{
		etcdctl user add "root:$ETCD_ROOT_PASSWORD" && etcdctl role add root &&
			etcdctl user grant-role root root && etcdctl auth enable
	} >/dev/null || return
	export ETCDCTL_USER=root:$ETCD_ROOT_PASSWORD
}

etcd_stop() {
	local file
	[[ -d ${ETCD_DIR:-} ]] || return 0
	for file in "$ETCD_DIR"/*.flags; do
		etcd_kill "$(basename "$file" .flags)"
	done
	rm -rf "$ETCD_DIR"
	unset ETCD_DIR ETCD_URLS "${!ETCDCTL_@}"
}

# Prints the number of the member that leads. Fails if none does.
etcd_leader() {
	local member=0 url
	for url in ${ETCD_URLS//,/ }; do
		member=$((member + 1))
		etcd_is_running $member || continue
		if [[ $(ETCDCTL_ENDPOINTS=$url etcdctl --command-timeout=1s endpoint status 2>/dev/null |
			cut -d, -f5) == ' true' ]]; then
			echo $member
			return 0
		fi
	done
	return 1
}

etcd_revision() {
	etcdctl get -w fields revision | sed -n 's/^"Revision" : //p'
}
