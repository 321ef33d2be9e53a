#!/usr/bin/env bats
# A command of a real program is one action under its name, and an undo takes it back.

load ../helpers
load actions

# is_one_action PROGRAM COMMAND...: also with an unrelated edit after it, which must stay.
is_one_action() {
	local before actions made
	put unrelated one
	before=$(tree)
	actions=$(programs)
	act "${@:2}"
	same "$(programs)" "$1 $actions"
	made=$(revision)
	revfs undo
	same "$(tree)" "$before"

	revfs undo "$(revision)"
	[[ $(tree) != "$before" ]]
	put unrelated two
	revfs undo "$made"
	same "$(cat unrelated)" two
	put unrelated one
	same "$(tree)" "$before"
}

@test "a save in vim" {
	put f 'port 80'
	is_one_action vim.tiny vim.tiny -u NONE -N -n -es -c 'set writebackup backupcopy=no backupskip=' \
		-c s/80/443/ -c wq f
	same "$(newest --until "$(revfs history --json | jq 'map(select(.program == "vim.tiny"))[0].last')")" 'M f'
}

# editor COMMAND: starts it in a terminal of its own.
editor() {
	tmux -S "$WORK/tmux" -f /dev/null new-session -d -c "$MNT" "HOME=$WORK exec $1" 3>&-
}

keys() {
	tmux -S "$WORK/tmux" send-keys "$@"
}

shows() {
	tmux -S "$WORK/tmux" capture-pane -p | grep -qF -- "$1"
}

has_ended() {
	! tmux -S "$WORK/tmux" has-session
}

@test "vim's swap file is not shown, and does not come back" {
	put f 'port 80'
	editor 'vim.tiny -u NONE -N f'
	eventually test -e .f.swp
	revfs sync >/dev/null
	sleep 2.2
	keys ':s/80/443/' Enter ':wq' Enter
	eventually has_ended
	same "$(programs)" 'vim.tiny tee'
	same "$(programs --all)" 'vim.tiny vim.tiny tee'
	same "$(newest --all)" 'D .f.swp, M f'
	revfs undo
	same "$(ls -A):$(cat f)" 'f:port 80'
}

@test "a save in nano" {
	put f 'port 80'
	editor 'nano -I --locking f'
	eventually shows 'port 80'
	keys 'x' C-s C-x
	eventually has_ended
	same "$(programs):$(newest)" 'nano tee:M f'
	revfs undo f
	same "$(ls -A):$(cat f)" 'f:port 80'
}

@test "sed -i" {
	put f 'port 80'
	is_one_action sed sed -i s/80/443/ f
}

@test "useradd" {
	act mkdir etc
	put etc/passwd 'root:x:0:0::/root:/bin/sh'
	put etc/group 'root:x:0:'
	put etc/shadow 'root:*:1:0:99999:7:::'
	put etc/gshadow 'root:*::'
	is_one_action useradd useradd --prefix "$MNT" --no-log-init deploy

	act useradd --prefix "$MNT" --no-log-init first
	made=$(revision)
	act useradd --prefix "$MNT" --no-log-init second
	revfs undo "$made" etc/passwd etc/shadow
	same "$(cut -d: -f1 etc/passwd etc/shadow | xargs)" 'root second root second'
}

@test "rm -r" {
	act cp -a "$ROOT/fs/cli" d
	act_sh 'ln d/main.c d/link; ln -s main.c d/symlink; mkfifo d/fifo; echo x >d/f~; echo x >d/.f.swp
		mkdir -m 700 d/empty; chown 7:8 d/empty'
	is_one_action rm rm -r d
}

@test "rsync" {
	act cp -a "$ROOT/fs/text" d
	cp -a "$ROOT/fs/text" "$WORK/new"
	echo more >>"$WORK/new/json.c"
	rm "$WORK/new/json.h"
	cp -a "$ROOT/fs/txn" "$WORK/new"
	is_one_action rsync rsync -a --delete "$WORK/new/" d/
}

@test "git checkout" {
	export GIT_CONFIG_GLOBAL=/dev/null GIT_{AUTHOR,COMMITTER}_NAME=test GIT_{AUTHOR,COMMITTER}_EMAIL=test@localhost
	act_sh 'git init -qb old .; mkdir d; echo 1 >d/f; echo 1 >g; git add .; git commit -qm old
		git checkout -qb new; git rm -qr d; echo 2 >d; echo 2 >g; git add .; git commit -qm new'
	is_one_action git git checkout -q old
	same "$(git branch --show-current)" new
}

@test "dpkg --root -i" {
	mkdir -p "$WORK/package/"{DEBIAN,etc/tool,usr/bin}
	printf '%s\n' 'Package: tool' 'Version: 1' 'Architecture: all' 'Maintainer: test <test@localhost>' \
		'Description: a tool' >"$WORK/package/DEBIAN/control"
	echo /etc/tool/conf >"$WORK/package/DEBIAN/conffiles"
	printf '#!/bin/sh\ncp "%s/etc/tool/conf" "%s/etc/copy"\n' "$MNT" "$MNT" >"$WORK/package/DEBIAN/postinst"
	chmod 755 "$WORK/package/DEBIAN/postinst"
	echo conf >"$WORK/package/etc/tool/conf"
	echo tool >"$WORK/package/usr/bin/tool"
	dpkg-deb -b "$WORK/package" "$WORK/tool.deb"
	act_sh 'mkdir -p var/lib/dpkg/{updates,info} etc; touch var/lib/dpkg/status'
	is_one_action dpkg dpkg --root "$MNT" --log /dev/null --force-script-chrootless -i "$WORK/tool.deb"
}
