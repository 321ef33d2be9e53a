# Bash completion for revfs. Commands and options come from --help, and tags and revisions from
# the mount.
# shellcheck shell=bash

# Offers the lines of stdin that start with the word being completed. Anyone can name a tag, so
# they never go through compgen -W, which would expand them.
_revfs_offer() {
	local word
	while IFS= read -r word; do
		[[ $word == "$typed"* ]] || continue
		printf -v word %q "$word"
		COMPREPLY+=("$word")
	done
}

# _revfs_offer_from ENTRY: the names in a special directory of the mount around $directory.
_revfs_offer_from() {
	local top
	top=$(cd -- "$directory" 2>/dev/null && pwd -P) || return 0
	until [[ -e $top/@ctl ]]; do
		[[ -n $top ]] || return 0
		top=${top%/*}
	done
	# A store may have millions of revisions; the newest are the likely ones.
	_revfs_offer < <(command ls -fA -- "$top/$1" 2>/dev/null | grep -F -- "$typed" | tail -n 100)
}

_revfs_offer_revisions() {
	_revfs_offer_from @tag
	_revfs_offer_from @rev
}

# _revfs_offer_paths -f|-d
_revfs_offer_paths() {
	compopt -o filenames 2>/dev/null
	mapfile -t COMPREPLY < <(cd -- "$directory" 2>/dev/null && compgen "$1" -- "$typed")
}

_revfs_offer_commands() {
	_revfs_offer < <("$program" --help | sed -n '/^Example:/q; s/^  \([a-z]*\) .*/\1/p')
}

_revfs_offer_operand() {
	case ${operands[0]:-}:${#operands[@]} in
	:0) _revfs_offer_commands && _revfs_offer <<<help ;;
	help:1) _revfs_offer_commands ;;
	compact:1 | hash:1 | restore:1 | diff:[12] | tag:2) _revfs_offer_revisions ;;
	tag:1) _revfs_offer_from @tag ;;
	alarm:1) _revfs_offer <<<disarm ;;
	kv:1) _revfs_offer < <(printf '%s\n' get put del txn watch compaction lease) ;;
	kv:2)
		[[ ${operands[1]} != lease ]] ||
			_revfs_offer < <(printf '%s\n' grant revoke timetolive keep-alive list)
		;;
	kv:*) ;;
	unmount:1)
		[[ -z $typed || $typed == /* ]] &&
			_revfs_offer < <(findmnt --list -n -t fuse.revfs -o TARGET)
		((${#COMPREPLY[@]} > 0)) || _revfs_offer_paths -d
		;;
	salvage:[12]) _revfs_offer_paths -d ;;
	*) _revfs_offer_paths -f ;;
	esac
}

_revfs() {
	local program=${1/#\~/$HOME} typed=$2 previous=$3 directory=. operands=() dashes=0 i word
	local valued=' -C -n -o -w -S --rev --since --until --from --count --retry --ttl --timeout --prefix'
	valued+=' --keep --keep-revisions --quota --etcd --user --cacert --cert --key '
	COMPREPLY=()
	for ((i = 1; i < COMP_CWORD && dashes == 0; i++)); do
		word=${COMP_WORDS[i]}
		if [[ $word == -- ]]; then
			dashes=$i
		elif [[ $valued == *" $word "* ]]; then
			# The shell makes three words of --name=value.
			[[ ${COMP_WORDS[++i]:-} != = ]] || ((++i))
			[[ $word != -C ]] || ((i >= COMP_CWORD)) || directory=${COMP_WORDS[i]/#\~/$HOME}
		elif [[ $word != -[!0-9]* ]]; then
			operands+=("$word")
		fi
	done
	[[ $previous != = ]] || previous=${COMP_WORDS[COMP_CWORD - 2]}

	if ((dashes > 0)); then
		if [[ ${operands[0]:-} != diff ]] && ((COMP_CWORD == dashes + 1)); then
			_revfs_offer < <(compgen -c -- "$typed")
		else
			_revfs_offer_paths -f
		fi
		return 0
	fi
	case $previous in
	-C) _revfs_offer_paths -d ;;
	--cacert | --cert | --key) _revfs_offer_paths -f ;;
	--rev | --since | --until | --from) _revfs_offer_revisions ;;
	*)
		if [[ $valued == *" $previous "* ]]; then
			:
		elif [[ $typed != -* ]]; then
			_revfs_offer_operand
		elif ((${#operands[@]} == 0)); then
			_revfs_offer < <(printf '%s\n' -C --help --version)
		else
			_revfs_offer < <({
				echo --help
				"$program" help "${operands[0]}" 2>/dev/null | sed '/^Example:/q'
			} | grep -oE -- '--[a-z][a-z-]*' | sort -u)
		fi
		;;
	esac
	return 0
}

complete -F _revfs revfs
