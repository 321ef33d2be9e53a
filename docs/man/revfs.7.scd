revfs(7)

# NAME

revfs - the tree of a revfs mount, and its special entries

# DESCRIPTION

A revfs mount is an ordinary directory tree whose every change is kept. The file
_a/b_ is the key _/a/b_ of a store with etcd's data model, and its bytes are the
value. Mode, owner, times and link targets are versioned with it.

# REVISIONS

An empty store is at revision 1. Each of these is one revision: the last close,
or an fsync, of a file that was changed; mkdir, unlink, rmdir, symlink and link;
a change to a closed file's attributes; a rename, also of a whole tree; and a
transaction. A file that stays open and changed is saved every 30 seconds. Under
*--sync* and *--etcd*, each close that follows a write saves.

After a crash the store holds the revisions up to some number, each whole. A
revision that anyone has been shown is on disk, as is all that an fsync, a
command or a commit has returned from. The rest is on disk within 100 ms.

# SPECIAL ENTRIES

These are in the root alone. They can be entered but are not listed, so *find*,
*du* and *rm -r* do not walk history. Only the mount's owner and root may use
them, but *--share-history* opens *@rev*, *@at* and *@tag* to other users, under
the permissions that each file had then.

*@rev/*_N_*/*
	The tree at revision _N_, read-only. ENOENT if compacted or in the future.
	A file has the same inode number in all the revisions in which it is
	unchanged.

*@rev/latest*, *@rev/-*_K_
	Symlinks to the current revision, and to the one _K_ before it.

*@at/*_TIME_
	A symlink to the revision that was current at _TIME_. In compacted history,
	it is the newest that a tag or *--keep-daily* and its like have kept.

*@tag/*_NAME_
	A symlink to a tagged revision, which outlasts compaction. *rm* untags.

*@history/*_PATH_*/*_N_
	Each kept version of a file, by revision. Deleted files are here too.

*@meta/*_PATH_
	The key, create_revision, mod_revision, version, lease and size of a file.

*@log*
	Every kept change, oldest first, as event lines.

*@diff/*_A_*..*_B_
	Lines of A, M or D (m for attributes alone), a tab and the path. A time
	before the first change is the empty tree.

*@watch*
	Event lines from the moment of opening. Reads block.

*@txn/*_NAME_*/*
	*mkdir* begins a transaction, a private writable view of the tree. *rmdir*
	abandons it.

*@lease/*_ID_
	A lease's TTL and keys. *touch* renews it, and *rm* revokes it.

*@inline/*_NAME_
	A value with no history. > replaces it, and >> appends atomically.

*@counter/*_NAME_
	An integer with no history. > sets it, and >> adds atomically.

*@metrics*
	Prometheus text, under etcd's metric names where etcd has one.

*@ctl*
	Read it for the status, and write commands to it.

An event line has five fields between tabs: the revision, the time (RFC 3339 in
UTC, or - if unknown), the user's number, *put* or *delete*, and the path. A
directory's path ends in a slash. Backslash and control bytes are C-escaped.
Writing _PATH_ [_FROM_REV_] to a descriptor open on *@log* or *@watch* narrows
what that descriptor reads.

# CONTROL COMMANDS

A write to *@ctl* runs one command a line, and returns when it is done. A
failure gives an errno, and sets *last_error* in the status to a message. On a
descriptor open for reading too, the reply or that message can be read back.
*revfs*(1) describes _REV_.

*compact* _REV_
	Drops what was superseded at or before _REV_, which stays readable. ERANGE
	if it is in the future. ERANGE too if it is compacted already, unless it is
	*latest* or a time.

*defrag*
	Gives free space back to the disk.

*sync*
	Puts everything on disk.

*tag* _NAME_ [_REV_]
	Names and keeps a revision. EEXIST if the name is taken.

*restore* _REV_ [_PATH_]
	Makes _PATH_, or everything, what it was at _REV_, as one new revision.
	_PATH_ is from the root, or an absolute path that starts with the mountpoint.

*undo* [_REV_ | _A_.._B_] [_PATH_...]
	Reverses an action, as *revfs undo* does. A _PATH_ with no _REV_ before it
	starts with a slash. EAGAIN if later work is in the way.

*commit* _NAME_, *abort* _NAME_
	Ends a transaction. EAGAIN if something that it relied on has changed.

*hash* [_REV_]
	Replies with etcd's HashKV of the history up to _REV_.

*alarm disarm*
	Clears an alarm whose cause is gone.

# KEYS THAT ARE NOT NAMES

Keys are arbitrary bytes, and each has exactly one path.

- A component that cannot be a name (empty, a dot or two, holding NUL, a special
  name in the root, or starting with @%) appears as *@%* and its
  percent-encoding. One over 255 bytes is shortened with a hash.
- Where _/a_ has a value and keys lie below _/a/_, _a_ is a directory and the
  value is _a/@value_.
- Under the default prefix, keys that do not start with a slash lie in *@bare/*.

# LIMITS

Names of 255 bytes, keys of 64 KiB, files of 1 TiB, and a *@ctl* line of 256
KiB. Past one comes ENAMETOOLONG, EFBIG or E2BIG. Under *--etcd*, the cluster's
own limits apply.

# EXAMPLE

```
$ revfs mount data mnt && cd mnt
$ echo 'port 80' > app.conf; echo 'port 443' > app.conf
$ cat @rev/2/app.conf
port 80
$ echo compact 3 > @ctl; ls @rev
3  latest
```

# SEE ALSO

*revfs*(1), *mount.revfs*(8), *fuse*(4)
