"""The memory left in this process's control groups, as set by a container, Slurm or systemd."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

PROCESS = Path("/proc/self")


class _Names(NamedTuple):
    """The files of one version of cgroups, and the lines of ``memory.stat`` for cached files."""

    limits: tuple[str, ...]
    usage: str
    reclaimable: tuple[str, ...]


_NAMES = {
    "cgroup2": _Names(
        ("memory.max", "memory.high"), "memory.current", ("active_file", "inactive_file")
    ),
    "cgroup": _Names(
        ("memory.limit_in_bytes",),
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}


def memory_left(least_used: int) -> Iterator[int]:
    """The bytes left under each limit, from this process's own group up to the root.

    A group's usage covers every process in it, workers included. Where it is not reported,
    ``least_used`` stands in.
    """
    for folder, names in _groups():
        statistics = dict(re.findall(r"(\w+) (\d+)", _read(folder / "memory.stat")))
        used = least_used
        with suppress(ValueError):
            cached = sum(int(statistics.get(name, 0)) for name in names.reclaimable)
            used = max(int(_read(folder / names.usage)) - cached, 0)
        limits = [_read(folder / name).strip() for name in names.limits]
        limits.append(statistics.get("hierarchical_memory_limit", ""))  # from above the mount
        yield from (int(limit) - used for limit in limits if limit.isdecimal())


def _groups() -> Iterator[tuple[Path, _Names]]:
    paths = {}
    for controllers, path in re.findall(r"(?m)^\d+:([^:]*):(.*)$", _read(PROCESS / "cgroup")):
        if not controllers or "memory" in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    layout = r"(?m)^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$"
    for top, mount, kind, options in re.findall(layout, _read(PROCESS / "mountinfo")):
        if kind in paths and (kind == "cgroup2" or "memory" in options.split(",")):
            # A container may be shown only its own part of the tree, under any name.
            own, top = paths[kind], _unescape(top)
            inside = own.is_relative_to(top) and ".." not in own.parts
            below = own.relative_to(top) if inside else PurePosixPath()
            for group in (below, *below.parents):
                yield Path(_unescape(mount), group), _NAMES[kind]


def _unescape(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda found: chr(int(found[1], 8)), path)


def _read(path: Path) -> str:
    try:
        return path.read_text("utf-8", "surrogateescape")
    except OSError:
        return ""
