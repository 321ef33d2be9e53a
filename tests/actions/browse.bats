#!/usr/bin/env bats
# revfs browse, driven in tmux.
# shellcheck disable=SC2016 # the scripts are for other shells

load ../helpers
load views

teardown() {
	[[ ! -S $WORK/tmux ]] || in_tmux kill-server || true
	common_teardown
}

in_tmux() {
	LC_ALL=C.UTF-8 tmux -u -f /dev/null -S "$WORK/tmux" "$@" 3>&-
}

# browse [PATH]: starts it at 80 x 24, in the locale BROWSE_LOCALE or in UTF-8.
browse() {
	in_tmux new-session -d -x 80 -y 24 -c "$PWD" env LC_ALL="${BROWSE_LOCALE:-C.UTF-8}" \
		bash -c 'revfs browse "$@"; echo "status $?"; read -r' - "$@"
	shows 'Esc quit'
}

screen() {
	in_tmux capture-pane -p
}

keys() {
	in_tmux send-keys "$@"
}

has_text() {
	[[ $(screen) == *"$1"* ]]
}

lacks_text() {
	! has_text "$1"
}

# shows TEXT...: waits for each.
shows() {
	local text
	for text; do
		eventually has_text "$text" || { screen && return 1; }
	done
}

hides() {
	eventually lacks_text "$1" || { screen && return 1; }
}

# divides_at COLUMN ROWS: the divider is in that column, in each of so many rows.
divides_at() {
	local line widths=()
	while IFS= read -r line; do
		[[ $line != *│* ]] || widths+=("$(LC_ALL=C.UTF-8 wc -L <<<"${line%%│*}")")
	done < <(screen)
	same "$(printf '%s\n' "${widths[@]}" | uniq -c | xargs)" "$2 $1"
}

@test "it needs a terminal that it can draw on, and a path with a history" {
	fails_with 'browse needs a terminal' revfs browse
	fails_with 'in no kept revision' revfs browse typo
	local type
	for type in dumb no-such-terminal; do
		TERM=$type fails_with "cannot draw on a terminal of type '$type'" \
			script -qec 'revfs browse' /dev/null </dev/null
	done
}

@test "the diff follows the selection, and scrolls" {
	put f one
	act sed -i s/one/two/ f
	act_sh 'seq -f "line %g" 100 >long; printf "%060d-far-right\n" 0 >a'
	browse
	shows 'A a long' 'M f' 'bash (' '+line 1' '000>'
	keys Right Right
	shows -far-right
	keys Left Left PageDown PageDown PageDown PageDown PageDown PageDown
	shows '+line 100'
	keys Down
	shows 'sed (' -one +two
	keys Down Down Up Home
	shows 'bash (' '+line 1'
	keys Escape
	shows 'status 0'
}

@test "typing filters by program, message and any path" {
	act mkdir 1 2 3 4 5 unnamed
	revfs run -m 'Fix the Port' -- touch b
	put c x
	browse
	shows 'A c' 'and 2 more'
	keys -l 'unnam'
	hides 'A c'
	shows 'and 2 more' 'New directory'
	keys C-u
	keys -l 'port TOUCH'
	shows 'touch (' 'Fix the Port'
	hides 'and 2 more'
	keys -l 'é'
	shows 'Nothing matches'
	keys BSpace
	shows 'touch ('
	keys Escape
	shows 'A c' 'and 2 more'
}

@test "an undo needs a yes, and then shows in the list" {
	put f one
	put f two
	browse
	shows +two
	keys Enter
	shows 'Undo tee (3)? [y/N]'
	keys n
	hides 'Undo tee'
	# As if pasted.
	keys Enter y
	shows 'Undo tee (3)? [y/N]'
	same "$(cat f)" two
	keys y
	shows 'as revision 4' 'undid 3: M f' -two
	same "$(cat f)" one
}

@test "a refused undo says why, and changes nothing" {
	put f one
	put f two
	put f three
	browse
	shows +three 'A f'
	keys Down Enter
	shows 'Undo tee (3)?'
	keys y
	shows 'cannot undo tee (3)' 'f: the same lines have changed again'
	same "$(cat f) $(revision)" 'three 4'
	keys Up
	shows 'Esc quit' +three
}

@test "one deleted file is found and brought back" {
	act_sh 'mkdir d; echo precious >"d/my notes"; echo junk >d/other'
	act rm -r d
	browse
	keys Tab
	shows d/other
	keys -l notes
	hides d/other
	shows -precious
	keys Enter
	shows 'in "d/my notes"? [y/N]'
	keys y
	shows 'Nothing matches'
	same "$(ls d) $(cat d/*)" 'my notes precious'
}

@test "a path limits the list, the diff and the undo, also under its earlier name" {
	act_sh 'echo one >old; echo one >other'
	act_sh 'echo two >old; echo more >other'
	act mv old new
	browse new
	shows 'R old -> new' 'M old' 'rename from old'
	keys Down
	shows -one +two
	lacks_text other
	keys Enter
	shows '[y/N]'
	keys y
	shows 'as revision'
	same "$(cat new other | xargs)" 'one more'
}

@test "hostile names and contents stay inside their panes, at any size" {
	local wide
	wide=$(printf '漢%.0s' {1..40})
	printf '\e[2J\e]0;title\a\r\xff\n%s\n\xcc\x81\te\xcc\x81\n' "x$wide" |
		act tee $'a\e[31m\n\xe2\x80\xae\xff' "x$wide" >/dev/null
	act touch "$wide" "x$wide"
	browse
	shows 'touch ('
	eventually divides_at 36 22
	[[ $(screen) != *$'\n>'* ]]
	keys Down
	shows 'A a\033[31m\n\342\200\256\377' '+\033[2J\033]0;title\a\r\377' '+x漢漢'
	eventually divides_at 36 22
	keys Right
	hides '+x漢漢'
	eventually divides_at 36 22
	in_tmux resize-window -x 3 -y 2
	hides Filter
	keys Down PageDown Right Up Tab Tab
	in_tmux resize-window -x 120 -y 30
	shows 'Esc quit' 'touch ('
	eventually divides_at 54 28
}

@test "where the locale cannot show a character, it is escaped" {
	put é x
	BROWSE_LOCALE=C browse
	shows 'A \303\251'
}

@test "a long diff is read only as far as it is shown, and quitting leaves no process" {
	act_sh 'seq 300000 >f'
	browse
	shows +10
	local shell main child
	shell=$(in_tmux display-message -p '#{pane_pid}')
	main=$(pgrep -P "$shell")
	eventually bash -c '(($(pgrep -c -P "$0") == 1))' "$main"
	child=$(pgrep -P "$main")
	eventually grep -q pipe_write "/proc/$child/wchan"
	(($(awk '$1 == "wchar:" { print $2 }' "/proc/$child/io") < 200000))
	keys Escape
	shows 'status 0'
	[[ ! -e /proc/$child ]]
}
