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
	same "$(offers d)" "defrag diff du dump"
	same "$(offers -C . unm)" unmount
	same "$(offers sal)" salvage
	same "$(offers ej) $(offers adopt --st) $(offers mount --ac)" "eject --store --acl"
	same "$(offers mount --ke)" \
		"--keep --keep-daily --keep-hourly --keep-monthly --keep-revisions --keep-weekly --key"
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

@test "the commands of history offer deleted files beside those that exist" {
	mount_store
	mkdir -p mnt/d/old/deep
	touch mnt/d/{file,fell,fell~,old/deep/leaf}
	rm -r mnt/d/{fell,fell~,old}
	same "$(offers -C mnt/d log f)" "fell file"
	same "$(offers log "$MNT/d/fe")" "$MNT/d/fell"
	same "$(HOME=$MNT offers log \~/d/fe)" \~/d/fell
	cd mnt/d
	local words
	for words in log history undo 'undo -n' 'undo 3 file' 'undo 3 --' blame browse 'restore 3' \
		'restore -m why 3 --' 'diff 3' 'diff 3 4 --' 'history -S text --until 3'; do
		# shellcheck disable=SC2086
		same "$words: $(offers $words f)" "$words: fell file"
	done
	same "$(offers undo o)" old/
	same "$(offers undo old/)" old/deep/
	same "$(offers undo ../d/old/deep/)" ../d/old/deep/leaf
	same "$(offers undo fell/)" ""
	same "$(offers backup f)" file
	same "$(offers undo lat)" latest
}

@test "the options of the commands of history are offered" {
	same "$(offers history --s)" "--since --stat"
	same "$(offers restore --)" "--batched --dry-run --help --json --message --touch"
	same "$(offers undo --d)" --dry-run
	same "$(offers undo -m '')" ""
	[[ " $(offers run -m why -- tru) " == *' true '* ]]
}

# completed KEYS...: types each with a tab after it into a real shell, and prints the last word that
# the command gets, with a NUL after it.
completed() {
	local keys
	{
		printf 'source %q\n' "$ROOT/.packaging/completion.bash"
		# shellcheck disable=SC2016 # for that shell
		printf 'revfs() { printf "%%s\\0" "${@: -1}" >>%q; }\n' "$WORK/got"
		for keys; do
			printf 'revfs undo %s\t\n' "$keys"
		done
		echo exit
	} | HISTFILE='' INPUTRC=/dev/null TERM=dumb timeout 60 bash --norc -i >/dev/null 2>&1
	cat "$WORK/got" && rm "$WORK/got"
}

@test "a hostile file name is completed as text, inside quotes too" {
	mount_store
	cd mnt
	# shellcheck disable=SC2016 # the names are not for this shell
	local names=('a$(touch ran)' 'b`touch ran`' "c'; touch ran; '" 'd"; touch ran; "!!\x' 'e *?[f]&:=' 'f -x')
	local control=$'g\n$(touch ran)\e[31m\xff' quote
	touch -- "${names[@]}" "$control"
	cmp <(completed {a..g}) <(printf '%s\0' "${names[@]}" "$control")
	rm -- "${names[@]}" "$control"
	cmp <(completed {a..g}) <(printf '%s\0' "${names[@]}" "$control")
	for quote in \' \"; do
		cmp <(completed "$quote"{a..f}) <(printf '%s\0' "${names[@]}")
	done
	cmp <(completed 'a\$\(' 'e\ \*' '"a\$') <(printf '%s\0' "${names[0]}" "${names[4]}" "${names[0]}")
	same "$(ls -A)" ""

	local name
	for name in '!; touch ran; !' "'; touch ran; \""; do
		cd "$(mktemp -d -p "$MNT")"
		touch "$name"
		cmp <(completed "-- " "-- '" '-- "') <(printf '%s\0' "$name" "$name" "$name")
	done
	cd "$MNT"

	mkdir -p 'kept dir' 'lost dir'
	touch 'kept dir/f' 'lost dir/f'
	rm -r 'lost dir'
	cmp <(completed $'k\t' $'lo\t') <(printf '%s\0' 'kept dir/f' 'lost dir/f')
}
