#!/usr/bin/env bats
# Renames, restores and commits of more keys than one batch holds.
# shellcheck disable=SC2016 # for Perl

load ../helpers
load ../holder

setup() {
	common_setup
	mount_store
	cd "$MNT" || return
}

teardown() {
	holder_stop
	common_teardown
}

# fill DIRECTORY FIRST LAST [SIZE]: numbered files in seven subdirectories, each with its own text.
fill() {
	mkdir -p "$1"/d{0..6}
	perl -e 'my ($top, $first, $last, $size) = @ARGV;
		for ($first .. $last) {
			open(my $file, ">", "$top/d" . $_ % 7 . "/$_") or die $!;
			print $file "$top $_", "." x ($size // 0);
			close $file or die $!;
		}' "$@"
}

# contents DIRECTORY: each file's path, inode number, link count and bytes.
contents() (
	cd "$1" || return
	find . -type f -printf '%p %i %n\n' | sort
	grep -r '' . | sort
)

@test "a large rename is one revision that keeps files, links and unsaved bytes" {
	local before was
	fill a 1 900
	ln a/d1/1 a/d6/twin
	ln a/d2/2 outside
	was=$(contents a)
	mkdir b
	remount
	holder open "$MNT/a/d3/3" append
	before=$(revision)
	mv -T a b
	same "$(revision)" $((before + 1))
	same "$(contents b)" "$was"
	[[ ! -e a && -e @rev/$before/a/d4/900 && ! -e @rev/$before/b/d4 ]]
	holder write 0 ,more
	holder close
	same "$(cat b/d3/3)" "a 3,more"
	was=$(stat_all b)
	remount
	same "$(stat_all b)" "$was"
	same "$(revfs kv get --prefix /a/ --keys-only)" ''
}

@test "a directory too wide to count at once keeps its link count and times when it moves" {
	local was
	mkdir -p a/wide/{0,z}
	touch a/wide/{1..4200}
	was=$(stat -c '%h %.9Y' a/wide)
	remount
	mv a b
	same "$(stat -c '%h %.9Y' b/wide)" "$was"
}

@test "two large directories with some names in common are exchanged" {
	local a b
	fill a 1 600
	fill b 301 900
	a=$(contents a)
	b=$(contents b)
	"$TOOLS/mount/tools/exchange" a b
	same "$(contents a)" "$b"
	remount
	same "$(contents a)" "$b"
	same "$(contents b)" "$a"
}

@test "a large restore undoes a rename, with the inode numbers and links" {
	local before was
	fill b 1 900
	was=$(contents b)
	before=$(revision)
	mv b c
	revfs restore "$before"
	same "$(revision)" $((before + 2))
	same "$(contents b)" "$was"
	[[ ! -e c ]]
	# The puts now come after the deletes.
	mv b a
	revfs restore "$before"
	same "$(contents b)" "$was"
	ln b/d0/7 b/d6/twin
	before=$(revision)
	rm -r b
	revfs restore "$before"
	[[ b/d0/7 -ef b/d6/twin ]]
	diff -r b "@rev/$before/b"
}

@test "a large commit is one revision" {
	local before was
	fill a 1 600
	was=$(contents a)
	before=$(revision)
	revfs atomic -- sh -c 'mv a b && echo new >b/new'
	same "$(revision)" $((before + 1))
	same "$(cat b/new)" new
	rm b/new
	same "$(contents b)" "$was"
	[[ ! -e a ]]
}

@test "a rename that runs out of space halfway leaves nothing" {
	local before was hash long
	fill a 1 3000
	was=$(stat_all a)
	long=$(printf '%0250d/' {1..12})
	mkdir -p "$long"
	before=$(revision)
	hash=$(revfs hash)
	remount --quota $(($(status_of db_size) + 4000000))
	fails_with 'quota' mv a "$long"
	same "$(revision)" "$before"
	same "$(stat_all a)" "$was"
	same "$(revfs hash)" "$hash"
	rm a/d1/1
	same "$(revision)" $((before + 1))
	unmount_store
	revfs check "$STORE"
}
