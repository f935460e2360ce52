"""Homes on network file systems.

Only the machine that holds a home opens its databases, which SQLite needs. Where a mount declares
that its locks are local, the home is refused. Where it does not say, `holding` has a lease.
"""

from collections.abc import Collection
from pathlib import Path

import psutil

from service.config import StartupError

_LOCAL_LOCKS = {"nolock", "local_lock=all", "local_lock=flock", "localflock", "noflock", "nobrl"}
_NEVER_SHARE_LOCKS = {"fuse.sshfs", "fuse.rclone", "fuse.s3fs", "fuse.gcsfuse"}


def locks_are_local(kind: str, options: Collection[str]) -> bool:
    lacks_flock = kind == "lustre" and "flock" not in options
    return lacks_flock or kind in _NEVER_SHARE_LOCKS or not _LOCAL_LOCKS.isdisjoint(options)


def require_safe(home: Path) -> None:
    above = [m for m in psutil.disk_partitions(all=True) if home.is_relative_to(m.mountpoint)]
    mount = max(reversed(above), key=lambda mount: len(mount.mountpoint), default=None)
    if mount and locks_are_local(mount.fstype, mount.opts.split(",")):
        raise StartupError(
            f"{home} is on {mount.fstype}, whose locks here may not reach other machines, so two "
            "could spoil the ledger: take a --home on a local disk, or on NFS with its locks on"
        )
