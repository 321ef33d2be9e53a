#!/usr/bin/env bats
# Actions and undo on a replica.

load helpers

setup() {
	common_setup
	etcd_start
	join a
}

summary() {
	revfs history --json "$1" | jq -c 'map([.program, (.changes[] | .status + .path)])'
}

@test "this mount's actions have names, and another client's revision is one by itself" {
	join b
	setsid -w mkdir a/d
	echo one | setsid -w tee a/d/f
	setsid -w sed -i s/one/two/ a/d/f
	setsid -w mv a/d a/e
	etcd_put /raw value
	caught_up a b
	same "$(summary a)" '[[null,"Araw"],["mv","Re/"],["sed","Md/f"],["tee","Ad/f"],["mkdir","Ad/"]]'

	revfs -C a undo
	revfs -C a undo
	revfs -C a undo
	same "$(etcd_keys /):$(etcd_value /d/f)" '/d/ /d/f:one'
	etcdctl del /d/f
	revfs -C b undo
	caught_up a
	holds a/d/f one
}

@test "an undo that is too large for the cluster says so, and changes nothing" {
	setsid -w touch a/{1..200}
	before=$(etcd_revision)
	fails_with 'more than etcd takes at once' revfs -C a undo
	fails_with 'more than etcd takes at once' revfs -C a undo --dry-run
	[[ $(revfs undo --dry-run a/7) == 'undid touch'* ]]
	same "$(etcd_revision)" "$before"

	head -c 1M /dev/urandom | tee a/one >a/two
	setsid -w rm a/one a/two
	before=$(etcd_revision)
	fails_with 'name fewer paths' revfs -C a undo
	fails_with 'name fewer paths' revfs -C a undo --dry-run
	same "$(etcd_revision)" "$before"
}

@test "random actions are undone through every earlier tree" {
	cd a
	"$ROOT/tests/actions/model.pl" "${UNDO_SEED:-1}" 20
}
