"""Reaches folders in a bucket through fsspec. All other code works on local copies of their files."""

import atexit
import contextlib
import functools
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeGuard

from licjax.errors import LicjaxError
from licjax.files import write_atomically

_URLS: dict[str, str] = {}
"""The beginning of each local copy's path, with the beginning of the URL that it stands for."""


def is_bucket(given: object) -> TypeGuard[str]:
    """Says whether this is a bucket's URL. file:// and memory:// stand in for one where there is none."""
    return isinstance(given, str) and given.startswith(("gs://", "file://", "memory://"))


def with_urls(text: str) -> str:
    """Replaces the path of each local copy by the URL that the user knows."""
    for path, url in _URLS.items():
        text = text.replace(path, url)
    return text


class Remote:
    """A folder in a bucket. Its files go by their relative names, and each is written whole or not at all."""

    def __init__(self, url: str) -> None:
        self.url = url.rstrip("/")
        self._root = "file:///" if url.startswith("file:") else url.partition("://")[0] + "://"
        self._parts = self.url.removeprefix(self._root).split("/")
        if not _is_plain(self._parts) or re.search(r"[#?]", url):
            raise LicjaxError(
                f"{url}: this names no folder; write gs://BUCKET/FOLDER or file:///FOLDER, without #, ? or .."
            )

    def local(self, purpose: str) -> Path:
        """Returns the folder for this process's copy. Each purpose has a copy of its own."""
        root = _copies() / purpose / self._root.rstrip(":/")
        _URLS[f"{root}{os.sep}"] = self._root
        return root.joinpath(*self._parts)

    def names(self) -> list[str]:
        """Lists the files, except any whose name would lead out of the local copy."""
        prefix = "/".join(self._parts) + "/"
        paths = (path.lstrip("/") for path in self._call("find", self.url) or ())
        names = (path.removeprefix(prefix) for path in paths if path.startswith(prefix))
        return sorted(name for name in names if _is_plain(name.split("/")))

    def read(self, name: str) -> bytes | None:
        """Returns None if there is no such file."""
        return self._call("cat_file", f"{self.url}/{name}")

    def write(self, name: str, data: bytes) -> None:
        if self._root == "file:///":  # fsspec would write it in place.
            write_atomically(Path("/", *self._parts, name), data, overwrite=True)
        else:
            self._call("pipe_file", f"{self.url}/{name}", data)

    def create(self, name: str, data: bytes) -> None:
        """Writes a file unless it exists. Of several processes that try at once, one succeeds."""
        with contextlib.suppress(FileExistsError):
            self._call("pipe_file", f"{self.url}/{name}", data, mode="create")

    def remove(self, name: str) -> None:
        self._call("rm_file", f"{self.url}/{name}")

    def fetch(self, names: Iterable[str], folder: Path) -> None:
        """Makes these files of the folder what they are in the bucket, or absent."""
        for name in names:
            if (data := self.read(name)) is None:
                (folder / name).unlink(missing_ok=True)
            else:
                write_atomically(folder / name, data, overwrite=True)

    def _call(self, method: str, *arguments: Any, **options: Any) -> Any:
        """Calls a method of fsspec. A missing file gives None, but a missing bucket fails a write."""
        try:
            with contextlib.suppress(*[] if method == "pipe_file" else [FileNotFoundError]):
                return getattr(_file_system(self._root.rstrip(":/")), method)(*arguments, **options)
        except FileExistsError:
            raise
        except ImportError:
            raise LicjaxError(f"{self.url}: a bucket needs gcsfs; install licjax[gcs]") from None
        except Exception as error:  # The client, its transport and its credentials share no narrower class.
            raise LicjaxError(
                f"{self.url}: it cannot be reached ({str(error)[:200] or type(error).__name__}); "
                "check the bucket's name, your credentials and the network"
            ) from error


def _is_plain(parts: list[str]) -> bool:
    return all(part not in ("", ".", "..") and "\\" not in part and part.isprintable() for part in parts)


@functools.cache
def _file_system(scheme: str) -> Any:
    import fsspec

    logging.getLogger("gcsfs").setLevel(logging.CRITICAL)  # It logs a traceback of each error that it raises.
    if scheme == "memory":
        logging.getLogger(__name__).warning("what goes to memory:// is lost when this process ends")
    own: Any = {"gs": {"consistency": "md5"}, "file": {"auto_mkdir": True}}.get(scheme, {})
    # Another machine may change the bucket.
    return fsspec.filesystem(scheme, use_listings_cache=False, **own)


@functools.cache
def _copies() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="licjax-copies-")).resolve()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
