"""Keeps compiled programs in a private folder of bounded size."""

import contextlib
import functools
import hashlib
import os
import platform
import re
import stat
from pathlib import Path

import flax
import jax
import jaxlib

from licjax.files import write_atomically

MAX_BYTES = 1 << 30


def file_name(key: str) -> str:
    """Names a program by its key and by all else that could change its machine code."""
    return hashlib.sha256(f"{key}{_circumstances()}".encode()).hexdigest()


def load(path: Path) -> bytes | None:
    """Returns None if the file is damaged, or if another user could have put it there: loading runs code."""
    stored = path.read_bytes()
    if not _is_private(path) or stored[:32] != hashlib.sha256(stored[32:]).digest():
        return None
    with contextlib.suppress(OSError):
        path.touch()
    return stored[32:]


def save(path: Path, data: bytes) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    write_atomically(path, hashlib.sha256(data).digest() + data, overwrite=True)
    trim(path.parent)


def trim(folder: Path) -> None:
    """Removes the files that were used longest ago, until the rest fit in `MAX_BYTES`."""
    with contextlib.suppress(OSError):  # Another process may be trimming too.
        files = [(entry.stat(), entry.path) for entry in os.scandir(folder) if entry.is_file()]
        excess = sum(facts.st_size for facts, _ in files) - MAX_BYTES
        for facts, path in sorted(files, key=lambda file: max(file[0].st_atime, file[0].st_mtime)):
            if excess <= 0:
                return
            Path(path).unlink(missing_ok=True)
            excess -= facts.st_size


def _is_private(path: Path) -> bool:
    if not hasattr(os, "getuid"):
        return True
    folder = path.parent.stat()
    return path.stat().st_uid == folder.st_uid == os.getuid() and not folder.st_mode & stat.S_IWOTH


@functools.cache
def _circumstances() -> str:
    """Describes the code, the libraries, their flags and the processor."""
    files = Path(__file__).parent.parent.rglob("*.py")
    code = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()
    flags = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_")))
    client = jax.devices()[0].client
    return repr(
        [
            code,
            jax.__version__,
            jaxlib.__version__,
            flax.__version__,
            client.platform_version,
            flags,
            _processor(),
        ]
    )


def _processor() -> tuple[object, ...]:
    """Describes the processor. Machines that share a home folder may differ in instructions and cores."""
    with contextlib.suppress(OSError, AttributeError):
        features = re.findall(r"^(?:flags|Features)\s*:.*$", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
        return features[:1] or platform.node(), len(os.sched_getaffinity(0)), jax.devices()[0].device_kind
    return platform.node(), jax.devices()[0].device_kind
