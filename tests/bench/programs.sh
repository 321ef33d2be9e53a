#!/bin/bash
# tar and git on /usr/include, and one large file of random bytes. Times are in seconds.
ROUNDS=3
# shellcheck source=tests/bench/common.bash
source "$(dirname "$0")/common.bash"

mib=$(full_or_quick 1024 8)
tar -C /usr -cf include.tar "$(full_or_quick include include/linux/netfilter)"
mkdir origin
tar -C origin -xf include.tar
git -C origin init -q
git -C origin add .
git -C origin -c user.name=bench -c user.email=bench@example.org -c gc.auto=0 commit -qm first
git -C origin gc -q

status_is_clean() {
	[[ -z $(git -C "$1" status --porcelain) ]] || die "git sees changes in $1"
}

for ((round = 0; round < REPEATS; round++)); do
	for subject in "${BUILDS_AND_PACKING[@]}" bindfs passthrough_ll; do
		start_subject "$subject"
		sample "$subject-untar" seconds tar -C "$subject" -xf include.tar
		sample "$subject-clone" seconds git clone -q --no-hardlinks origin "$subject/clone"
		# The first status settles the files that are as new as git's index.
		sleep 1.1
		status_is_clean "$subject/clone"
		sleep 1.1
		sample "$subject-status" seconds status_is_clean "$subject/clone"
		if ((round == 0)); then
			forget "$subject"
			diff -r --no-dereference origin/include "$subject/include"
			diff -r --no-dereference origin/include "$subject/clone/include" | grep -v '^Only in origin' &&
				die "the clone on $subject differs"
		fi
		stop_subject "$subject"
	done
done

# The source is in memory, so that reading it takes none of the disk's time.
mkdir memory
mount -t tmpfs -o "size=$((mib + 64))M" none memory
head -c "${mib}M" /dev/urandom >memory/random
# These times vary more than the others, and so get more rounds.
for ((round = 0; round < 2 * REPEATS - 1; round++)); do
	for subject in "${BUILDS_AND_PACKING[@]}" disk; do
		start_subject "$subject"
		sample "$subject-write" seconds dd if=memory/random of="$subject/f" bs=1M conv=fsync status=none
		evict "$subject" "$subject.data"
		sample "$subject-read" seconds dd if="$subject/f" of=/dev/null bs=1M status=none
		cmp memory/random "$subject/f"
		stop_subject "$subject"
	done
done
umount memory

for peer in bindfs passthrough_ll; do
	target "untar /usr/include, s" revfs-untar "$peer" "$peer-untar" most 1
	target "git clone, s" revfs-clone "$peer" "$peer-clone" most 1
	target "git status, s" revfs-status "$peer" "$peer-status" most 1
done
target "write $mib MiB with fsync, s" revfs-write disk disk-write most 2
target "read $mib MiB uncached, s" revfs-read disk disk-read most 2
beside_release "untar /usr/include, s" untar most
beside_release "git clone, s" clone most
beside_release "git status, s" status most
beside_release "write $mib MiB with fsync, s" write most
beside_release "read $mib MiB uncached, s" read most
print_targets
