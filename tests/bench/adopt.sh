#!/bin/bash
# `revfs adopt` beside `git add -A` and commit, on /usr/include and on FILES (200000) small files; and
# adopt's memory on those and on a file of 1 GiB. git's time ends with a sync, since adopt's does.
ROUNDS=3
# shellcheck source=tests/bench/common.bash
source "$(dirname "$0")/common.bash"

files=${FILES:-$(full_or_quick 200000 2000)} mib=$(full_or_quick 1024 8)

cp -a "$(full_or_quick /usr/include /usr/include/linux/netfilter)" include
mkdir small large
perl -e 'for my $i (0 .. $ARGV[0] - 1) {
	my $directory = "small/" . int($i / 1000);
	mkdir $directory;
	open my $file, ">", "$directory/$i.conf" or die $!;
	print $file "setting $i\n" x 20;
}' "$files"
head -c "${mib}M" /dev/urandom >large/random

adopt() {
	"$REVFS" adopt "$WORK/$1" --store "$WORK/revfs.data" >/dev/null
}

# The originals stay beneath the mount, for the next round.
unadopt() {
	"$REVFS" unmount "$WORK/$1"
	rm -r revfs.data
}

commit() {
	local -x GIT_DIR=$WORK/git.data GIT_WORK_TREE=$WORK/$1
	git init -q
	git add -A
	git -c user.name=bench -c user.email=bench@example.org -c gc.auto=0 commit -qm first
	sync -f .
}

await_adoption() {
	until [[ -s printed ]]; do
		kill -0 "$1" || die "adopt failed"
		sleep 0.05
	done
}

for tree in include small; do
	for ((round = 0; round < REPEATS; round++)); do
		sync -f .
		sample "git-$tree" seconds commit "$tree"
		rm -rf git.data
		sync -f .
		sample "revfs-$tree" seconds adopt "$tree"
		[[ $round$tree != 0include ]] ||
			diff -r --no-dereference include "$(full_or_quick /usr/include /usr/include/linux/netfilter)"
		unadopt "$tree"
	done
done

for tree in include small large; do
	: >printed
	"$REVFS" adopt "$WORK/$tree" --store "$WORK/revfs.data" --foreground >printed &
	sample "memory-$tree" peak_mb $! await_adoption $!
	unadopt "$tree"
	wait
done

target "adopt /usr/include, s" revfs-include "git add and commit" git-include most 1
target "adopt $files small files, s" revfs-small "git add and commit" git-small most 1
print_targets
echo
echo '| Peak memory of adopt | MB |'
echo '|---|--:|'
echo "| /usr/include | $(figure memory-include) |"
echo "| $files small files | $(figure memory-small) |"
echo "| one file of $mib MiB | $(figure memory-large) |"
