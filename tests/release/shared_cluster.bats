#!/usr/bin/env bats
# This program beside the released one, which `make test-release` builds from the git history.

load ../cluster/helpers

setup() {
	common_setup
	etcd_start
}

@test "the released program and this one share a cluster" {
	old=$ROOT/build/release/build/revfs
	join new
	REVFS=$old URLS=$ETCD_URLS,$ETCD_URLS join old
	echo 0 >new/counter
	touch new/log
	caught_up old
	add() {
		for i in {1..15}; do
			# shellcheck disable=SC2016 # for the inner shell
			"$1" -C "$2" atomic --retry 1000 -- sh -c 'read -r n <counter; echo $((n + 1)) >counter'
			dd of="$2/log" oflag=append conv=notrunc status=none <<<"$2 $i"
			install -m 600 /dev/null "$2/$2$i"
		done
	}
	add "$old" old 3>&- &
	add "$REVFS" new
	wait $!
	caught_up old new
	for name in old new; do
		eventually equals_etcd $name
		holds $name/counter 30
		same "$(sort -u $name/log | wc -l) $(stat -c %a $name/{old,new}15 | xargs)" '30 600 600'
	done
	same "$(revfs history new/old15 --json | jq -c 'map(.uid) | unique')" '[null]'

	# Its replica goes on under this program.
	"$old" unmount old
	setsid -w dd of=new/f status=none <<<x
	join old
	same "$(revfs history old/f --json | jq -r '.[0].program')" dd
}
