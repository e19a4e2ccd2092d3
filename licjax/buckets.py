"""Folders in a bucket, reached through fsspec, and the local copies that all other code works on."""

import atexit
import contextlib
import functools
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TypeGuard

from licjax.errors import LicjaxError
from licjax.files import write_atomically

_SCHEMES = ("gs", "file", "memory")
"""The last two stand in for a bucket where there is none."""
_COPIES = "licjax-copies-"
_A_COPY = rf"{_COPIES}\w+[/\\]\w+[/\\]({'|'.join(_SCHEMES)})[/\\]"


def is_bucket(given: object) -> TypeGuard[str]:
    return isinstance(given, str) and given.startswith(tuple(f"{scheme}://" for scheme in _SCHEMES))


def with_urls(text: str) -> str:
    """The text, with the path of each local copy replaced by the URL that the user knows."""
    if _COPIES not in text:
        return text
    pattern = re.escape(os.path.realpath(tempfile.gettempdir()) + os.sep) + _A_COPY
    return re.sub(pattern, lambda found: f"{found[1]}://" + "/" * (found[1] == "file"), text)


class Remote:
    """A folder in a bucket. Its files go by their relative names, and each is written whole or not at all."""

    def __init__(self, url: str) -> None:
        self._scheme, path = url.split("://", 1)
        self.url, self._path = url.rstrip("/"), path.rstrip("/")
        self._parts = self._path.removeprefix("/" if self._scheme == "file" else "").split("/")
        if not all(map(_is_plain, self._parts)) or re.search(r"[#?]", path):
            raise LicjaxError(f"{url}: this names no folder; write gs://BUCKET/FOLDER, without #, ? or ..")
        if self._scheme == "file" and not path.startswith("/"):
            raise LicjaxError(f"{url}: this path is not absolute; write file:///FOLDER")

    def __truediv__(self, name: str) -> "Remote":
        return Remote(f"{self.url}/{name}")

    def local(self, purpose: str) -> Path:
        """Where this process keeps its copy. Another purpose has another copy."""
        return _copies().joinpath(purpose, self._scheme, *self._parts)

    def names(self) -> list[str]:
        with self._reaching("list") as system, contextlib.suppress(FileNotFoundError):
            prefix = self._path.strip("/") + "/"
            found = (path.lstrip("/") for path in system.find(self._path))
            names = (path.removeprefix(prefix) for path in found if path.startswith(prefix))
            # An object can have any name, such as one that would lead out of the local copy.
            return sorted(name for name in names if all(map(_is_plain, name.split("/"))))
        return []

    def read(self, name: str) -> bytes | None:
        """None if there is no such file."""
        with self._reaching("read") as system, contextlib.suppress(FileNotFoundError):
            return bytes(system.cat_file(f"{self._path}/{name}"))
        return None

    def write(self, name: str, data: bytes) -> None:
        if self._scheme == "file":
            write_atomically(Path(self._path, name), data, overwrite=True)
            return
        with self._reaching("write") as system:
            system.pipe_file(f"{self._path}/{name}", data)

    def remove(self, name: str) -> None:
        with self._reaching("write") as system, contextlib.suppress(FileNotFoundError):
            system.rm_file(f"{self._path}/{name}")

    def fetch(self, names: Iterable[str], folder: Path) -> None:
        """Makes these files of the folder what they are in the bucket, or absent."""
        for name in names:
            if (data := self.read(name)) is None:
                (folder / name).unlink(missing_ok=True)
            else:
                write_atomically(folder / name, data, overwrite=True)

    @contextlib.contextmanager
    def _reaching(self, action: str) -> Iterator[Any]:
        try:
            yield _file_system(self._scheme)
        except ImportError:
            raise LicjaxError(f"{self.url}: a bucket needs gcsfs; install licjax[gcs]") from None
        except Exception as error:  # The client, its transport and its credentials share no narrower class.
            raise LicjaxError(
                f"{self.url}: cannot {action} there ({str(error)[:200] or type(error).__name__}); "
                "check the bucket's name, your credentials and the network"
            ) from error


def _is_plain(part: str) -> bool:
    return part not in ("", ".", "..") and "\\" not in part and part.isprintable()


@functools.cache
def _file_system(scheme: str) -> Any:
    import fsspec

    logging.getLogger("gcsfs").setLevel(logging.CRITICAL)  # It logs a traceback of each error that it raises.
    if scheme == "memory":
        logging.getLogger(__name__).warning("what goes to memory:// is lost when this process ends")
    return fsspec.filesystem(scheme, use_listings_cache=False)  # Another machine may change the bucket.


@functools.cache
def _copies() -> Path:
    folder = Path(tempfile.mkdtemp(prefix=_COPIES)).resolve()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
