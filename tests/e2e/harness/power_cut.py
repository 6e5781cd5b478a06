"""A folder on a disk that loses power, through tests/shims/power_cut.c.

Only what was synced is certain. Of the rest, each 512-byte sector may or may not have been
written, in any order, and a file may or may not have grown. What a failed sync was to write stays
uncertain, as on Linux. Of the unsynced changes to names, the first few are kept.
"""

import collections
import struct

from .process import preload

CREATE, WRITE, TRUNCATE, SYNC, FAILED_SYNC, SYNC_FOLDER, RENAME, UNLINK, CUT = range(9)
SECTOR = 512
_HEAD = struct.Struct("5q")

Entry = collections.namedtuple("Entry", "kind time_us inode offset data")


def slow_disk(folder, sync_ms):
    """The environment for a program whose every sync in that folder takes so long."""
    return {**preload("power_cut"), "POWER_CUT_FOLDER": folder, "POWER_CUT_SYNC_MS": sync_ms}


class _File:
    def __init__(self, content=b""):
        self.content = bytearray(content)
        self.changes = []  # pairs of an entry and whether it is certain
        self.settled = 0

    def sync(self, succeeded):
        self.changes[self.settled:] = [(entry, succeeded)
                                       for entry, _ in self.changes[self.settled:]]
        self.settled = len(self.changes)

    def after_cut(self, dice, share):
        content = self.content
        for entry, certain in self.changes:
            if entry.kind == TRUNCATE:
                if certain or dice.random() < share:
                    content = content[:entry.offset].ljust(entry.offset, b"\0")
                continue
            start, end = entry.offset, entry.offset + len(entry.data)
            if certain or dice.random() < share:
                content.extend(bytes(max(0, end - len(content))))
            for sector in range(start - start % SECTOR, end, SECTOR):
                low, high = max(start, sector), min(end, sector + SECTOR)
                if certain or dice.random() < share:
                    content.extend(bytes(max(0, low - len(content))))
                    content[low:high] = entry.data[low - start:high - start]
        return content


class PowerCutDisk:
    def __init__(self, folder):
        self.folder = folder
        self._journal = folder.with_name(folder.name + "-journal")
        self._before = {}

    def power_on(self, cut_at=None, fail=None, sync_ms=0):
        """The environment for the next run. It dies at the call numbered `cut_at`, and `fail` is
        (first call, how many, errno)."""
        self._journal.write_bytes(b"")
        self._before = {path.name: (path.stat().st_ino, path.read_bytes())
                        for path in self.folder.iterdir() if path.is_file()}
        return {**slow_disk(self.folder, sync_ms), "POWER_CUT_JOURNAL": self._journal,
                "POWER_CUT_AT": cut_at, "POWER_CUT_FAIL": fail and " ".join(map(str, fail))}

    def entries(self):
        journal, at = self._journal.read_bytes(), 0
        while at + _HEAD.size <= len(journal):
            *fields, size = _HEAD.unpack_from(journal, at)
            at += _HEAD.size + size
            if at <= len(journal):
                yield Entry(*fields, journal[at - size:at])

    def lose_power(self, dice):
        """Once the program is dead: leaves in the folder what the disk might hold. Returns how many
        writes were uncertain."""
        by_inode = {inode: _File(content) for inode, content in self._before.values()}
        names = {name: by_inode[inode] for name, (inode, _) in self._before.items()}
        versions = [dict(names)]
        for entry in self.entries():
            if entry.kind in (WRITE, TRUNCATE):
                by_inode[entry.inode].changes.append((entry, False))
            elif entry.kind in (SYNC, FAILED_SYNC):
                by_inode[entry.inode].sync(entry.kind == SYNC)
            elif entry.kind == SYNC_FOLDER:
                del versions[:-1]
            elif entry.kind != CUT:
                name, _, new_name = entry.data.decode().partition("/")
                if entry.kind == CREATE:
                    names[name] = by_inode[entry.inode] = _File()
                elif entry.kind == RENAME:
                    names[new_name] = names.pop(name)
                else:
                    del names[name]
                versions.append(dict(names))

        for path in self.folder.iterdir():
            if path.is_file():
                path.unlink()
        survivors = dice.choice(versions)
        for name, file in survivors.items():
            (self.folder / name).write_bytes(file.after_cut(dice, dice.choice([0, 0.5, 0.95, 1])))
        return sum(not certain for file in survivors.values() for _, certain in file.changes)
