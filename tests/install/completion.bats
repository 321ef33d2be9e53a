#!/usr/bin/env bats
# Bash completion.

load ../helpers

# offers WORD...: what is offered for the last word, on one line.
offers() {
	# shellcheck source=.packaging/completion.bash
	source "$ROOT/.packaging/completion.bash"
	COMP_WORDS=(revfs "$@")
	COMP_CWORD=$#
	_revfs revfs "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}" || true
	printf '%s\n' "${COMPREPLY[@]}" | LC_ALL=C sort | paste -sd ' '
}

@test "commands, their options and their words are offered" {
	same "$(offers d)" "defrag diff dump"
	same "$(offers -C . unm)" unmount
	same "$(offers sal)" salvage
	same "$(offers mount --ke)" "--keep --keep-revisions --key"
	same "$(offers kv lease re)" revoke
	same "$(offers mount --quota '')" ""
}

@test "tags and revisions are offered from the mount around the working directory or -C" {
	mount_store
	mkdir mnt/d
	echo x >mnt/d/file
	revfs -C mnt tag release
	same "$(offers -C mnt restore '')" "1 2 3 latest release"
	cd mnt/d
	same "$(offers diff 2 r)" release
	same "$(offers log --since = l)" latest
	same "$(offers restore release f)" file
	same "$(offers unmount "$WORK/")" "$MNT"
	cd /
	same "$(offers compact '')" ""
}

@test "a tag's name is offered as text, and never run" {
	mount_store
	# shellcheck disable=SC2016 # the name is not for this shell
	revfs -C mnt tag 'v$(touch${IFS}ran)'
	# shellcheck disable=SC2016
	same "$(offers -C mnt restore v)" 'v\$\(touch\$\{IFS\}ran\)'
	[[ ! -e ran ]]
}
