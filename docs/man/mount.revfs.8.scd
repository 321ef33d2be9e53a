mount.revfs(8)

# NAME

mount.revfs - mount a revfs store from mount(8), fstab or systemd

# SYNOPSIS

*mount -t revfs* _STORE_ _MOUNTPOINT_ [*-o* _OPTION_,...]

*systemctl start revfs@*_NAME_

# DESCRIPTION

*mount*(8) runs this helper for the types *revfs* and *fuse.revfs*. It does what
*revfs mount* does, and returns once the mount answers. *umount*(8) ends the
mount cleanly.

# OPTIONS

Every long option of *revfs mount* works without its dashes, as _name_ or
_name_=_value_. An underscore may stand for a hyphen. So do these:

*ro*, *sync*
	As *--read-only* and *--sync*.

*noexec*, *suid*, *dev*, *noatime*, *dirsync*, *context=*
	Passed to the kernel. The default is *nosuid*,*nodev*.

*defaults*, *noauto*, *nofail*, *\_netdev*, *user*, *relatime*, *x-*...
	Accepted, and left to *mount*(8) and systemd.

Options cannot be changed by *remount*. A store does not remember them, so one
whose files have ACLs needs *acl* each time. *revfs adopt* prints a line for
fstab with the options that a directory's files need.

# FILES

_/etc/fstab_
	A line such as:

```
       /var/lib/conf  /srv/conf  revfs  keep=30d,allow-other,nofail  0 0
```

_/etc/revfs/NAME.conf_
	Settings for the unit *revfs@*_NAME_: *STORE* (by default
	_/var/lib/revfs/NAME_), *MOUNTPOINT* (_/srv/NAME_) and *OPTIONS*.

# SEE ALSO

*revfs*(1), *revfs*(7), *mount*(8), *fstab*(5)
