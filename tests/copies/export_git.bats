#!/usr/bin/env bats
# revfs export --git, with git as the judge.
# shellcheck disable=SC2016 # the scripts are for other shells

load ../helpers

setup() {
	common_setup
	mount_store
	export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1 GIT_DIR=$WORK/repository
	git init -q --bare -b main
}

# step MESSAGE SCRIPT: one action in the mount.
step() {
	revfs run -C mnt -m "$1" -- bash -ec "$2"
}

import() {
	revfs export --git "${1:-mnt}" >stream && git fast-import --quiet <stream && git fsck --strict
}

subjects() {
	git log --reverse --format=%s main | paste -sd,
}

paths() {
	git ls-tree -rz --name-only "${1:-main}" | tr '\0' ' '
}

# Each commit is the tree that git itself makes of the last revision that the commit names.
commits_are_revisions() {
	local commit last
	for commit in $(git rev-list main); do
		last=$(git log -1 --format=%B "$commit" | sed -n 's/^Revisions: \(.*\.\.\)\?//p')
		rm -f repository/index
		git -C "mnt/@rev/$last/" --work-tree=. add -A
		same "$last $(git rev-parse "$commit^{tree}")" "$last $(git write-tree)" || return
	done
}

@test "each action is a commit with its tree, message, user and time" {
	step add 'mkdir d; echo 1 >d/f; : >empty; ln -s d/f link; head -c 200000 /dev/urandom >large'
	step mode 'chmod +x d/f; ln d/f hard; mkfifo fifo'
	step nothing 'touch tmp; rm tmp'
	step rename 'mv d e; echo more >>large'
	step swap 'rm -r e empty; echo file >e; mkdir empty; echo 1 >empty/f'
	setsid -w bash -c 'echo 65534 >/proc/self/loginuid && exec rm mnt/link'
	import
	same "$(subjects)" add,mode,rename,swap,rm
	commits_are_revisions
	same "$(git log -1 --format='%an %cn %at' main)" \
		"nobody root $(date +%s -d "$(revfs -C mnt history --json | jq -r '.[0].time')")"
	cp stream first
	import
	cmp stream first
}

@test "actions that interleave each end in the tree of their last revision" {
	mkfifo go
	step slow 'echo 1 >a; echo 1 >shared; read -r _ <"$WORK/go"; echo 2 >a' 3>&- &
	eventually test -e mnt/@rev/3
	step quick 'echo 2 >shared; echo 1 >b'
	echo >go
	wait $!
	import
	same "$(subjects)" quick,slow
	commits_are_revisions
}

@test "odd names and messages arrive as they are" {
	step $'done\ncommit refs/heads/other' \
		'for name in "a b" \"q\" back\\slash $'\''new\nline\xff'\'' -x ü " "; do echo 1 >"./$name"; done'
	step remove 'rm ./*line* \"q\"'
	import
	same "$(git for-each-ref --format='%(refname)')" refs/heads/main
	commits_are_revisions
}

@test "a message cannot steer the terminal of git log" {
	revfs -C mnt run -m $'red \e[31m\nmore' -- touch f
	import
	same "$(git log -1 --format=%B main)" $'red \\033[31m\nmore\n\nRevisions: 2'
}

@test "names that git refuses are left out" {
	step add 'mkdir -p .git d/.GIT "d/.git. " GIT~1 d/.gitmodules d/.gitattributes gitmod~1
		for dir in .git d/.GIT "d/.git. " GIT~1 d/.gitmodules d/.gitattributes gitmod~1; do echo 1 >"$dir/f"; done
		ln -s x .gitmodules
		touch .gitignore .gitattributes .gitx "a\\.git" .git:x $'\''.g\xe2\x80\x8cit'\'' $'\''.git\xff'\'
	step remove 'rm -r .git; rm .gitmodules; touch .gitmodules'
	import
	same "$(paths)" '.gitattributes .gitignore .gitmodules .gitx '
}

@test "raw keys have the paths that the mount gives them" {
	local key
	for key in /a /a/b/c /a/b /d/ //x /.. bare; do setsid -w revfs -C mnt kv put "$key" "of $key"; done
	setsid -w revfs -C mnt kv del /a/b/c
	setsid -w revfs -C mnt kv del /a/b
	import
	same "$(paths main~2)" '@%.. @%/x @bare/bare a/@value a/b/@value a/b/c d/@% '
	commits_are_revisions
}

@test "a PATH limits the files and the commits" {
	step both 'mkdir d; echo 1 >d/f; echo 1 >d.old'
	step outside 'echo 2 >d.old'
	step inside 'mv d.old d/g'
	import mnt/d
	same "$(subjects) $(paths)" 'both,inside d/f d/g '
	fails_with 'no history' revfs export --git mnt/missing
}

@test "compacted history gives a commit for each revision that is kept" {
	step one 'echo 1 >a; echo 1 >gone'
	revfs -C mnt tag kept
	step two 'rm gone; echo 2 >a; echo 3 >a; echo 1 >b'
	step three 'echo 4 >a'
	revfs -C mnt compact 6
	import
	same "$(subjects)" 'Revision 3,Revision 6,two,three'
	commits_are_revisions
}

@test "a purged version is a deletion, and an excluded file is left out" {
	step one 'echo public >f; echo 1 >a.db'
	step two 'echo hunter2 >f'
	step three 'echo clean >f'
	step four 'echo 2 >a.db'
	revfs -C mnt exclude '*.db'
	revfs -C mnt purge --yes --containing - <<<hunter2
	import
	same "$(subjects) [$(paths main~1)] [$(paths)]" 'one,Revision 4,three [] [f ]'
	commits_are_revisions
}

@test "git refuses an export that is cut short, and takes an empty one" {
	import
	step one 'echo 1 >f'
	revfs export --git mnt | head -n -1 >stream
	fails_with 'ends early' git fast-import --quiet <stream
}
