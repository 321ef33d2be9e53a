# What the tests of actions and of undo share.
# shellcheck shell=bash

load ../holder
load views

teardown() {
	holder_stop
	common_teardown
}

# tree [DIRECTORY]: every name with its type, mode, owner, links, target and bytes.
tree() (
	cd "${1:-$MNT}" || exit
	find . -mindepth 1 \( -type d -printf '%p %M %U:%G\n' -o -printf '%p %M %U:%G %n %l\n' \) | sort
	find . -type f -print0 | sort -z | xargs -0r md5sum
)

# programs [ARGUMENT...]: the program of each action, newest first, on one line.
programs() {
	revfs history --json "$@" | jq -r 'map(.program // "-") | join(" ")'
}

# newest [ARGUMENT...]: the changes of the newest action, on one line.
newest() {
	revfs history --json -n 1 "$@" |
		jq -r '.[0].changes | map([.status, .from // empty, .path] | join(" ")) | join(", ")'
}
