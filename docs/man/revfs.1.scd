revfs(1)

# NAME

revfs - a file system in which every save is a revision

# SYNOPSIS

*revfs* [*-C* _DIR_] _COMMAND_ [_ARGUMENT_...]

*revfs* *--help* | *--version*

# DESCRIPTION

revfs keeps every save of the files in a directory, shows which command made it,
and can undo that command. Every save is a revision, and every revision can be
read as a directory, which *revfs*(7) describes. Underneath is a key-value store
with etcd's data model.

A command finds the mount from its _PATH_, or else from the working directory,
which *-C* _DIR_ changes first. Options may stand anywhere before *--*. Listings
take *--json*. Colour and progress bars appear only on a terminal.

# ARGUMENTS

_REV_
	A number, *latest*, *-*_K_ for _K_ before the latest, a tag, or a _TIME_.
	*@rev/*_N_, *@tag/*_NAME_ and *@at/*_TIME_ work too. A tag that exists wins
	over a _TIME_ such as *today*.

_TIME_
	RFC 3339; *2026-12-21*, *2026-12-21 10:00* or *2026-12-21T10:00:05* in
	local time; *@1797850000*; *5m-ago*, *5 minutes ago* or *an hour ago*; *now*,
	*today*, *yesterday*, *15:00* or *yesterday 15:00*; the output of *date* or
	*date -R*; *@GMT-2026.12.21-15.41.18*. It needs no quotes. A date such as
	03/04/2026 is refused as ambiguous.

_DURATION_
	*90s*, *15m*, *1h30m* or *7d*.

_SIZE_
	*4096*; *512M* or *2GiB*, in powers of 1024; *2GB*, in powers of 1000.

# COMMANDS

; commands

# EXIT STATUS

0 if the command is done, 1 if it failed, and 2 for wrong usage. An error is one
line on standard error. *run*, *atomic*, *lock* and *ephemeral* pass on the
status of the command that they run.

# ENVIRONMENT

*REVFS_ETCD_PASSWORD*, *REVFS_ETCD_PASSWORD_FILE*
	The password for *mount --user*, or a file that holds it.

*REVFS_LOCK_REV*
	Set by *lock* for its command: the revision to use as a fencing token.

*REVFS_LOCK_KEY*
	Set by *lock* for its command: the key that holds the lock.

*REVFS_TXN*
	Set by *atomic* for its command: the root of the transaction's view.

*REVFS_REV*
	Set by *watch* for its command: the revision that it runs for.

*REVFS_PAGER*, *PAGER*
	The pager for *history* and *blame* on a terminal; by default *less*, with
	*LESS=FRX* unless that is set. An empty one means none.

*TMPDIR*
	Where *history -p* and *--stat* keep the list of a very large action.

*NO_COLOR*
	Turns colour off.

*TZ*
	The zone in which a _TIME_ is read.

*XDG_STATE_HOME*
	Holds the directory _revfs_, in which *adopt* makes the stores of a user
	other than root. The default is _~/.local/state_.

# FILES

_/var/lib/revfs_
	Where *adopt* makes root's stores.

_DIR/.revfs-eject_
	Marks a directory in which *eject* was cut short, and names its store.

_NAME.revfs-hidden_
	A file from beneath the mount that *eject* kept beside the tree's _NAME_.

# SEE ALSO

*revfs*(7), *mount.revfs*(8), *fusermount3*(1), *etcdctl*(1)
