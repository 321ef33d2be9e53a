# The file systems that the benchmarks compare. Each is mounted at $WORK/NAME, over $WORK/NAME.data.
#
#   revfs            this build                  release   the released program
#   packing          this build, while it packs a large store that the release wrote
#   backlog          the release, on a copy of that store
#   nullfs           stores nothing, and polls for 100 µs as revfs does
#   passthrough_ll   libfuse's example           bindfs
#   disk             a plain directory           btrfs     on a loop device, with zstd
# shellcheck shell=bash

# shellcheck disable=SC2034 # for the scripts that source this
BUILDS=(revfs release)
# shellcheck disable=SC2034
BUILDS_AND_PACKING=(revfs release packing backlog)

# build_of NAME: the directory of the build that a name starts with.
build_of() {
	case $1 in
	release* | backlog*) echo "$RELEASE" ;;
	*) echo "$ROOT/build" ;;
	esac
}

program_of() {
	case $1 in
	release* | backlog*) echo "$RELEASE/revfs" ;;
	*) echo "$REVFS" ;;
	esac
}

# mount_store NAME [OPTION...]
mount_store() {
	"$(program_of "$1")" mount "$WORK/$1.data" "$WORK/$1" "${@:2}" >/dev/null
}

unmount_store() {
	"$(program_of "$1")" unmount "$WORK/$1"
}

# on_mount NAME COMMAND...: a command of the program that serves that mount.
on_mount() {
	"$(program_of "$1")" -C "$WORK/$1" "${@:2}"
}

# fill_store NAME TOOL ARGUMENT...: makes the store with fill_files or fill_history.
fill_store() {
	"$(build_of "$1")/tests/bench/tools/$2" "$WORK/$1.data" "${@:3}"
}

# pack_store NAME: leaves an unmounted store as an idle mount would. The release packs nothing.
pack_store() {
	[[ $1 != release* ]] || return 0
	mount_store "$1"
	on_mount "$1" defrag >/dev/null
	unmount_store "$1"
}

wait_for_mount() {
	local tries=1000
	until mountpoint -q "$1"; do
		((--tries > 0)) || die "$1 was not mounted"
		sleep 0.01
	done
}

# packer_works SECONDS: whether the packer's thread works for another 20 ms within that time.
packer_works() {
	local name worked first tries=$((20 * $1))
	name=$(grep -l packer "/proc/$(daemon_of "$WORK/packing")"/task/*/comm) ||
		die "the daemon has no packer"
	read -r first _ <"${name%comm}schedstat"
	while read -r worked _ <"${name%comm}schedstat" && ((worked < first + 20000000)); do
		((--tries > 0)) || return
		sleep 0.05
	done
}

# undisturbed SUBJECT COMMAND...: the packer of another subject is stopped while the command runs.
undisturbed() {
	local daemon status=0
	[[ $1 == packing || ! -d $WORK/packing ]] || daemon=$(daemon_of "$WORK/packing")
	[[ -z ${daemon:-} ]] || kill -STOP "$daemon"
	"${@:2}" || status=$?
	[[ -z ${daemon:-} ]] || kill -CONT "$daemon"
	return "$status"
}

mount_backlog() {
	if [[ ! -d backlog-source.data ]]; then
		fill_store backlog-source fill_files "$(full_or_quick 100000 30000)" 5
	fi
	cp -a backlog-source.data/. "$1.data"
	sync -f .
	mount_store "$1" --prefix /work/
}

# Its files go in the subvolume btrfs/live.
mount_btrfs() {
	fallocate -l 2G btrfs.data/image
	mkfs.btrfs -q --nodiscard -m single -d single btrfs.data/image >/dev/null
	mount -t btrfs -o loop,compress=zstd,noatime,nodiscard btrfs.data/image btrfs
	btrfs -q subvolume create btrfs/live
}

# start_subject NAME: it shows no files.
start_subject() {
	local example=/usr/share/doc/libfuse3-dev/examples/passthrough_ll.c
	mkdir "$1" "$1.data"
	case $1 in
	disk) return ;;
	revfs | release) mount_store "$1" ;;
	backlog) mount_backlog "$1" ;;
	packing)
		mount_backlog "$1"
		packer_works 20 || die "the packer has not started"
		;;
	btrfs) mount_btrfs ;;
	bindfs) bindfs "$1.data" "$1" ;;
	nullfs) "$TOOLS/nullfs" "$1" 100 & ;;
	passthrough_ll)
		# shellcheck disable=SC2046 # one word for each flag
		[[ -x $1.program ]] || cc -O2 -w -o "$1.program" "$example" $(pkg-config --cflags --libs fuse3)
		(ulimit -n "$(ulimit -Hn)" && exec "./$1.program" -o "source=$WORK/$1.data" "$1")
		;;
	esac
	wait_for_mount "$1"
}

stop_subject() {
	[[ $1 != packing ]] || packer_works 4 || echo >>"$WORK/packed-early"
	case $1 in
	disk) ;;
	revfs | release | packing | backlog) unmount_store "$1" ;;
	*) umount "$1" ;;
	esac
	rm -rf --one-file-system "$1" "$1.data"
	sync -f .
}
