#!/bin/bash
# What recording actions costs a save, beside a build that records none; what `history` costs at two
# sizes of history; and an undo of an rm -r beside cp -a of the same files.
ROUNDS=7
# shellcheck source=tests/bench/common.bash
source "$(dirname "$0")/common.bash"

unrecorded=$ROOT/build/tests/bench/unrecorded/revfs
saves=$(full_or_quick 3000 100)
programs=$(full_or_quick 60 5)
smaller=$(full_or_quick 100000 10000)
larger=$(full_or_quick 1000000 20000)
files=$(full_or_quick 100000 1000)

# Each save is a new process, whose name has to be read.
sed_rate() {
	local i start=${EPOCHREALTIME/./}
	echo 0 >"$1/edited"
	for ((i = 0; i < programs; i++)); do
		sed -i "s/$i/$((i + 1))/" "$1/edited"
	done
	[[ $(<"$1/edited") == "$programs" ]] || die "sed made the wrong file"
	calculate "$programs * 1e6 / (${EPOCHREALTIME/./} - $start)"
}

# sample_saves DIRECTORY BUILD...: short turns, since a virtual machine's speed drifts within seconds.
sample_saves() {
	local build work
	for build in "${@:2}"; do mkdir "$build/$1"; done
	for work in create overwrite; do
		for build in "${@:2}"; do
			sample "$build-$work" "$TOOLS/fsload" put "$build/$1" "$saves"
		done
	done
	for build in "${@:2}"; do sample "$build-sed" sed_rate "$build"; done
}

# end_saves BUILD PROGRAM: PROGRAM is how history's JSON must start the name of the last save's.
end_saves() {
	[[ $("$REVFS" history -n 1 --json "$1/edited") == *"\"program\":$2"* ]] || die "$1 has the wrong labels"
	"$REVFS" unmount "$1"
	rm -r "$1.data"
}

# history_ms STORE [PATH]
history_ms() {
	local i start=${EPOCHREALTIME/./}
	for ((i = 0; i < 20; i++)); do
		on_mount "$1" history -n 20 "${@:2}"
	done >got
	calculate "(${EPOCHREALTIME/./} - $start) / 20 / 1000"
	(($(grep -c ' fill ' got) == 400)) || die "history ${*:2} listed the wrong actions"
}

count_files() {
	(($(find "$1" -type f | wc -l) == files)) || die "$1 lacks files"
}

copy_to_disk() {
	cp -a "$1" "$2"
	sync -f "$2"
}

undo_quietly() {
	on_mount revfs undo >/dev/null
}

for ((round = 1; round <= REPEATS; round++)); do
	"$REVFS" mount recorded.data recorded >/dev/null
	"$unrecorded" mount unrecorded.data unrecorded >/dev/null
	for turn in 1 2 3 4; do
		sample_saves "a$turn" recorded unrecorded
		sample_saves "b$turn" unrecorded recorded
	done
	end_saves recorded '"'
	end_saves unrecorded null
done
for work in create overwrite sed; do
	target "saves a second: $work" "recorded-$work" "no actions" "unrecorded-$work" least 0.95
done

for size in "$smaller" "$larger"; do
	fill_store "revfs-$size" fill_history "$size" 10
	pack_store "revfs-$size"
	mount_store "revfs-$size"
done
for path in '' one 7; do
	for ((round = 1; round <= REPEATS; round++)); do
		for size in "$smaller" "$larger"; do
			sample "$size-history-$path" history_ms "revfs-$size" ${path:+"$path"}
		done
	done
done
for row in ':' 'one: of one file' '7: of a directory'; do
	target "\`history -n 20\`${row#*:} at $larger revisions, ms" "$larger-history-${row%%:*}" \
		"at $smaller" "$smaller-history-${row%%:*}" most 2
done
unmount_store "revfs-$smaller"
unmount_store "revfs-$larger"

mkdir tree
for ((i = 0; i < files / 1000; i++)); do
	mkdir "tree/$i"
	"$TOOLS/fsload" put "tree/$i" 1000 >/dev/null
done
mount_store revfs
for ((round = 1; round <= (REPEATS + 2) / 3; round++)); do
	sample copy-disk seconds copy_to_disk tree "copy-$round"
	sample copy-mount seconds copy_to_disk tree "revfs/$round"
	setsid -w rm -r "revfs/$round"
	sample undo seconds undo_quietly
	count_files "revfs/$round"
done
target "undo of an \`rm -r\` of $files files, s" undo "\`cp -a\` into the mount" copy-mount most 1
target "undo of an \`rm -r\` of $files files, s" undo "\`cp -a\` on the disk" copy-disk most 1
print_targets
