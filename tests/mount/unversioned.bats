#!/usr/bin/env bats
# @inline and @counter: values with no history.

load ../helpers

setup() {
	common_setup
	mount_store
	cd "$MNT" || return
}

@test "an inline value is replaced and appended to, with no revision" {
	echo one >@inline/v
	echo two >@inline/v
	echo three >>@inline/v
	printf 'a\0b' >>'@inline/new name'
	same "$(cat @inline/v)" $'two\nthree'
	printf 'a\0b' | cmp - '@inline/new name'
	same "$(ls @inline)" $'new name\nv'
	: >@inline/v
	same "$(wc -c <@inline/v)" 0
	rm @inline/v
	fails_with "No such file" cat @inline/v
	same "$(revision) $(ls -A @counter)" "1 "
}

@test "> shows the old inline value until the new one is whole" {
	echo old >@inline/v
	# shellcheck disable=SC2094
	{
		same "$(cat @inline/v)" old
		[[ ! -e @inline/fresh ]]
		echo first
		echo second
	} >@inline/v 7>@inline/fresh
	same "$(cat @inline/v)" $'first\nsecond'
	[[ -e @inline/fresh ]]
}

@test "an inline value can be edited in place" {
	printf abcdef >@inline/v
	printf XY | dd of=@inline/v bs=1 seek=1 conv=notrunc status=none
	truncate -s 4 @inline/v
	same "$(cat @inline/v)" aXYd
	# dd cuts the file at its offset, through the descriptor that it then writes to.
	printf Z | dd of=@inline/v bs=1 seek=2 status=none
	same "$(cat @inline/v)" aXZ
}

@test "an inline value over 1 MiB is refused, and the old one stays" {
	head -c 1M /dev/urandom >"$WORK/full"
	cp "$WORK/full" @inline/v
	fails_with "File too large" bash -c 'echo >>@inline/v'
	fails_with "File too large" bash -c 'head -c 2M /dev/zero >@inline/v'
	cmp "$WORK/full" @inline/v
	fails_with "not permitted" mkdir @inline/d
}

@test "a counter is set and added to, with no revision" {
	echo 5 >>@counter/n
	echo -7 >>@counter/n
	same "$(cat @counter/n)" -2
	printf ' +40\r\n' >@counter/n
	printf 2 >>@counter/n
	same "$(cat @counter/n)" 42
	: >@counter/n
	touch @counter/zero
	same "$(cat @counter/n @counter/zero)" $'42\n0'
	seq 10000 >>@counter/zero
	same "$(cat @counter/zero) $(revision)" "50005000 1"
}

@test "an addition can read back its own result" {
	echo 10 >@counter/n
	exec 7<>@counter/n
	dd oflag=append conv=notrunc status=none <<<5 >&7
	echo 100 >>@counter/n
	same "$(cat <&7)" 15
	exec 7>&-
}

@test "a counter refuses a non-number or an overflow, and stays as it was" {
	echo 9223372036854775806 >@counter/n
	local text
	for text in 'abc\n' abc '1.5\n' '#N/A\n' '1 2\n' '0x10\n' '1e3\n' '1,000\n' '-\n'; do
		fails_with "Invalid argument" bash -c "printf -- '$text' >@counter/n"
		fails_with "Invalid argument" bash -c "printf -- '$text' >>@counter/absent"
	done
	fails_with "Invalid argument" bash -c "env printf -- '-1\nx\n' >>@counter/n"
	fails_with "out of range" bash -c 'echo 9223372036854775808 >@counter/n'
	fails_with "out of range" bash -c 'printf 2 >>@counter/n'
	same "$(status_of last_error)" "counter n: adding 2 to 9223372036854775806 overflows 64 bits"
	same "$(ls @counter) $(cat @counter/n)" "n 9223372036854775806"
}

@test "additions and appends from many processes all count" {
	local writer pids=()
	for writer in {1..8}; do
		bash -c "for i in {1..40}; do echo 1 >>@counter/n; echo $writer.\$i >>@inline/v; done" 3>&- &
		pids+=($!)
	done
	for writer in "${pids[@]}"; do wait "$writer"; done
	same "$(cat @counter/n)" 320
	same "$(sort @inline/v)" "$(printf '%s\n' {1..8}.{1..40} | sort)"
}

@test "only one of two exclusive creators wins" {
	set -o noclobber
	exec 7>@inline/lock
	set +o noclobber
	fails_with "File exists" dd of=@inline/lock conv=excl if=/dev/null
	exec 7>&-
}

@test "values survive compaction and kill -9" {
	echo x >f
	echo gone >@inline/removed
	rm @inline/removed
	echo compact latest >@ctl
	echo 3 >>@counter/n
	echo kept >@inline/v
	kill -9 "$(daemon_pid)"
	cd "$WORK"
	mount_store
	same "$(cat mnt/@counter/* mnt/@inline/*)" $'3\nkept'
}
