# Bash completion for revfs. Commands and options come from --help, and tags, revisions and deleted
# files from the mount.
# shellcheck shell=bash

# Sets $typed, which is the word being completed without its quoting, and $quote, which is the quote
# that is open before it.
_revfs_read_word() {
	local rest=$1 before=${COMP_WORDS[COMP_CWORD]%"$1"}
	typed='' quote=''
	[[ $before != *[\'\"] ]] || quote=${before: -1}
	[[ $before != *\$\' ]] || quote=\$\'
	while [[ -n $rest ]]; do
		case $quote$rest in
		\\* | \"\\[\\\"\$\`]*) rest=${rest:1} ;;
		esac
		typed+=${rest:0:1} rest=${rest:1}
	done
}

# _revfs_add WORD: offers it as text. Anyone can name a file or a tag, so a word never goes through
# compgen -W, which would expand it. Nor may bash quote it: bash leaves $(...) alone in the name of a
# file that does not exist.
_revfs_add() {
	local word=$1 special
	[[ -z $quote || $word != *[[:cntrl:]]* ]] || return 0
	case $quote in
	\') word=${word//\'/\'\\\'\'} ;;
	\")
		for special in \\ \" \$ \`; do
			word=${word//"$special"/"\\$special"}
		done
		word=${word//!/\"\\!\"}
		;;
	'')
		printf -v word %q "$word"
		# Readline would start a new word after these.
		[[ $word == \$\'* ]] || word=${word//:/\\:} word=${word//=/\\=}
		;;
	*) return 0 ;;
	esac
	# Readline takes a quote at either end for the one that opens or closes the word.
	[[ $word != "$quote"* ]] || word=$quote$word
	[[ $word != *"$quote" ]] || word+=$quote
	COMPREPLY+=("$word")
}

# Offers the lines of stdin that start with the word being completed.
_revfs_offer() {
	local word
	while IFS= read -r word; do
		[[ $word != "$typed"* ]] || _revfs_add "$word"
	done
}

# _revfs_find_mount DIRECTORY: sets $top to the root of the mount around it, and $inside to the rest
# of its path. DIRECTORY ends in a slash, and need not exist any more.
_revfs_find_mount() {
	top=$1 inside=''
	while [[ ! -d $top && $top == ?*/?* ]]; do
		top=${top%/}
		inside=/${top##*/}$inside top=${top%/*}/
	done
	top=$(CDPATH='' cd -- "$top" 2>/dev/null && pwd -P) || return
	until [[ -e $top/@ctl ]]; do
		[[ -n $top ]] || return
		inside=/${top##*/}$inside top=${top%/*}
	done
}

# _revfs_offer_from ENTRY: the names in a special directory of the mount around $directory.
_revfs_offer_from() {
	local top inside
	_revfs_find_mount "$directory/" || return 0
	# A store may have millions of revisions; the newest are the likely ones.
	_revfs_offer < <(command ls -fA -- "$top/$1" 2>/dev/null | grep -aF -- "$typed" | tail -n 100)
}

_revfs_offer_revisions() {
	_revfs_offer_from @tag
	_revfs_offer_from @rev
}

# _revfs_find DIRECTORY START FIND_ARGUMENT...: runs find on the names in it that begin with START.
_revfs_find() {
	local pattern=$2 special
	for special in \\ \* \? \[; do
		pattern=${pattern//"$special"/"\\$special"}
	done
	(CDPATH='' cd -- "$1" && LC_ALL=C find . -mindepth 1 -maxdepth 1 -name "$pattern*" "${@:3}") 2>/dev/null
}

# _revfs_list_deleted DIRECTORY START: what @history has there, but for editors' scratch files.
_revfs_list_deleted() {
	local top inside name names=()
	_revfs_find_mount "$1" || return 0
	while IFS= read -r -d '' name; do
		[[ -e $1$name || -L $1$name ]] || names+=("$name")
	done < <(_revfs_find "$top/@history$inside" "$2" -type d ! -name @value ! -name '.*.sw?' \
		! -name '*~' ! -name '.#*' ! -name '#*#' ! -name 4913 -printf '%f\0')
	# In @history a file is a directory too, of its versions. Only a single match needs its slash.
	if ((${#names[@]} == 1)); then
		[[ -n $(_revfs_find "$top/@history$inside/${names[0]}" '' ! -type d -print -quit) ]] ||
			names[0]+=/
	fi
	((${#names[@]} == 0)) || printf '%s\0' "${names[@]}"
}

# _revfs_offer_paths -f|-d|--with-deleted
_revfs_offer_paths() {
	local start=${typed##*/} offered=${#COMPREPLY[@]} name names tilde='' parent where
	parent=${typed%"$start"}
	case $quote${COMP_WORDS[COMP_CWORD]} in
	\~/*) tilde=\~ parent=${parent:1} where=$HOME$parent ;;
	[~\$]*) compopt -o default -o bashdefault 2>/dev/null; return 0 ;;
	*) [[ $parent == /* ]] && where=$parent || where=$directory/$parent ;;
	esac
	compopt -o filenames -o noquote 2>/dev/null
	mapfile -d '' names < <(
		_revfs_find "$where" "$start" -xtype d -printf '%f/\0'
		[[ $1 == -d ]] || _revfs_find "$where" "$start" ! -xtype d -printf '%f\0'
		[[ $1 != --with-deleted ]] || _revfs_list_deleted "$where" "$start"
	)
	for name in "${names[@]}"; do
		# In a list, readline adds the slash.
		((${#names[@]} == 1 && offered == 0)) || name=${name%/}
		[[ $name != */ ]] || compopt -o nospace 2>/dev/null
		_revfs_add "$parent$name"
	done
	[[ -z $tilde ]] || COMPREPLY=("${COMPREPLY[@]/#/$tilde}")
}

_revfs_offer_commands() {
	_revfs_offer < <("$program" --help | sed -n '/^Example:/q; s/^  \([a-z]*\) .*/\1/p')
}

_revfs_offer_operand() {
	case ${operands[0]:-}:${#operands[@]} in
	:0) _revfs_offer_commands && _revfs_offer <<<help ;;
	help:1) _revfs_offer_commands ;;
	compact:1 | hash:1 | restore:1 | diff:1 | tag:2) _revfs_offer_revisions ;;
	diff:2) _revfs_offer_revisions && _revfs_offer_paths --with-deleted ;;
	undo:1)
		[[ -z $typed ]] || _revfs_offer_revisions
		_revfs_offer_paths --with-deleted
		;;
	log:* | diff:* | restore:* | history:* | undo:* | blame:* | browse:* | purge:* | du:1)
		_revfs_offer_paths --with-deleted
		;;
	run:1) _revfs_offer < <(compgen -c -- "$typed") ;;
	tag:1) _revfs_offer_from @tag ;;
	alarm:1) _revfs_offer <<<disarm ;;
	kv:1) _revfs_offer < <(printf '%s\n' get put del txn watch compaction lease) ;;
	kv:2)
		[[ ${operands[1]} != lease ]] ||
			_revfs_offer < <(printf '%s\n' grant revoke timetolive keep-alive list)
		;;
	kv:*) ;;
	unmount:1 | eject:1)
		[[ -z $typed || $typed == /* ]] &&
			_revfs_offer < <(findmnt --list -n -t fuse.revfs -o TARGET)
		((${#COMPREPLY[@]} > 0)) || _revfs_offer_paths -d
		;;
	adopt:1 | receive:1 | salvage:[12]) _revfs_offer_paths -d ;;
	*) _revfs_offer_paths -f ;;
	esac
}

_revfs() {
	local program=${1/#\~/$HOME} typed quote previous=$3 directory=. operands=() dashes=0 i word
	local valued=' -C -n -o -w -S --rev --since --until --from --count --retry --ttl --timeout --prefix'
	valued+=' -m --message --max-count --textconv'
	valued+=' --keep --keep-revisions --quota --etcd --user --cacert --cert --key '
	valued+='--store --containing --keep-hourly --keep-daily --keep-weekly --keep-monthly '
	COMPREPLY=()
	_revfs_read_word "$2"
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
			# There it is short for --dry-run.
			[[ " undo restore purge " != *" ${operands[0]} "* ]] || valued=${valued/ -n / }
		fi
	done
	[[ $previous != = ]] || previous=${COMP_WORDS[COMP_CWORD - 2]}

	if ((dashes > 0)); then
		case ${operands[0]:-}:$((COMP_CWORD - dashes)) in
		log:* | diff:* | restore:* | history:* | undo:* | blame:* | browse:* | purge:*)
			_revfs_offer_paths --with-deleted
			;;
		*:1) _revfs_offer < <(compgen -c -- "$typed") ;;
		*) _revfs_offer_paths -f ;;
		esac
		return 0
	fi
	case $previous in
	-C | --store) _revfs_offer_paths -d ;;
	--cacert | --cert | --key | --containing) _revfs_offer_paths -f ;;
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
