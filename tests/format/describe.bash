# What a mount shows, as text. The archived stores carry these descriptions of themselves, so a
# change here must print the same for them.
# shellcheck shell=bash

# describe_revision MOUNTPOINT DIRECTORY REVISION: the tree in DIRECTORY, and the keys at REVISION.
# A directory's times are no part of a revision.
describe_revision() {
	(
		export LC_ALL=C
		cd "$2" || exit
		find . -mindepth 1 -type d -printf '%p d %m %U:%G\n' -o \
			! -type d -printf '%p %y %m %U:%G %n %s %T@ %C@ %l\n' | sort
		find . -type f -exec cksum {} + | sort
		find . \( -type b -o -type c \) -exec stat -c '%n %t:%T' {} + | sort
		find . -type f -print0 | sort -z | xargs -0r getfattr --dump
	)
	revfs -C "$1" kv get '' --from-key --keys-only --rev "$3" -w fields |
		grep -E '^"(Key|CreateRevision|ModRevision|Version|Lease)"' || true
}

# describe_rest MOUNTPOINT: all that is not in the tree of a revision.
describe_rest() (
	export LC_ALL=C
	cd "$1" || exit
	grep -E '^(revision|compact_revision|keys|versions) ' @ctl
	revfs hash | grep -oE '[0-9]{5,}'
	cat @log
	find @rev/ -mindepth 1 -maxdepth 1 -printf '%f\n' | sort -n
	find @tag/ -mindepth 1 -printf '%f %l\n' | sort
	find @lease/ -mindepth 1 -printf '%f\n' | sort
	find @inline/ @counter/ -type f -exec grep -H '' {} + | sort
	find . -mindepth 1 -type d -printf '%p %T@\n' | sort
)
