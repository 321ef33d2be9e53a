# Runs the campaigns of tests/crash/campaign. CRASH_SEED chooses other random numbers.
# shellcheck shell=bash

SHIM=$TOOLS/crash/shim.so
CAMPAIGN=${CAMPAIGN:-$TOOLS/crash/campaign}
CLOCK_SHIM=$TOOLS/history/shifted_clock.so
export SHIM CLOCK_SHIM

# small_disk SIZE DIRECTORY: a file system in memory, which the teardown unmounts.
small_disk() {
	mkdir -p "$2"
	mount -t tmpfs -o "size=$1" tmpfs "$2"
}

# campaign NAME COUNT [VARIANT]
campaign() {
	"$CAMPAIGN" "$1" "${CRASH_SEED:-1}" "${@:2}" 3>&-
}

# report COMMAND...: what it prints shows even if the test passes.
report() {
	local printed status=0
	printed=$("$@") || status=$?
	printf '# %s\n' "${printed//$'\n'/$'\n'# }" >&3
	return "$status"
}

# shimmed COMMAND...: runs it under the orders in the working directory.
shimmed() {
	ASAN_OPTIONS=verify_asan_link_order=0 LD_PRELOAD=$SHIM REVFS_SHIM_ORDERS=$PWD/orders "$@"
}

# arm FAULT N: the Nth call from now of what is shimmed meets FAULT: io, full, dead or kill.
arm() {
	campaign arm "$2" "$1"
}

# flip FILE TEXT: changes a byte in each place where FILE holds TEXT.
flip() {
	local offset offsets
	offsets=$(grep -aboF -- "$2" "$1" | cut -d: -f1)
	[[ -n $offsets ]] || return 1
	for offset in $offsets; do
		printf '\377' | dd of="$1" bs=1 seek=$((offset + 2)) conv=notrunc status=none
	done
}
