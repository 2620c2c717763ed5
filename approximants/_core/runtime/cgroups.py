"""The limits that Linux's control groups put on this process, as in a container or a batch job."""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ROOT = Path("/")


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _mounts(root: Path, controller: str, is_unified: bool) -> Iterator[tuple[str, str]]:
    """The group that each mount of a hierarchy shows at its top, and where it is mounted."""
    table = _read(root / "proc/self/mountinfo")
    if not table:
        yield "/", "/sys/fs/cgroup" if is_unified else f"/sys/fs/cgroup/{controller}"
    kind = "cgroup2 .*" if is_unified else rf"cgroup \S* (?:\S*,)?{controller}(?:,\S*)?"
    for paths in re.findall(rf"^\S+ \S+ \S+ (\S+) (\S+) .* - {kind}$", table, re.MULTILINE):
        top, place = (re.sub(r"\\([0-7]{3})", lambda m: chr(int(m[1], 8)), p) for p in paths)
        yield top, place


def _groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's group and of its visible ancestors, in versions 1 and 2."""
    listing = _read(root / "proc/self/cgroup") or f"0::/\n1:{controller}:/"
    for controllers, own in re.findall(r"^\d+:([^:\n]*):(.*)$", listing, re.MULTILINE):
        if controllers and controller not in controllers.split(","):
            continue
        for top, place in _mounts(root, controller, not controllers):
            with contextlib.suppress(ValueError):  # This mount shows another branch.
                steps = PurePosixPath(own).relative_to(top).parts
                for depth in range(0 if ".." in steps else len(steps) + 1):
                    yield root.joinpath(place.lstrip("/"), *steps[:depth])


def memory_limit(root: Path = _ROOT) -> float:
    """In bytes, or infinite."""
    texts = (
        _read(group / name).strip()
        for group in _groups(root, "memory")
        for name in ("memory.max", "memory.limit_in_bytes")
    )
    return min((int(text) for text in texts if text.isdecimal()), default=math.inf)


def cpu_limit(root: Path = _ROOT) -> float:
    """In cores, or infinite."""
    limits = [math.inf]
    for group in _groups(root, "cpu"):
        names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
        with contextlib.suppress(ValueError, ZeroDivisionError):
            quota, period = map(int, " ".join(_read(group / name) for name in names).split())
            limits.append(quota / period)
    return min(limit for limit in limits if limit > 0)
