"""Keeping other processes off a folder in a bucket, which has no locks."""

import contextlib
import logging
import os
import threading
import time

from licjax.buckets import Remote
from licjax.errors import LicjaxError

_log = logging.getLogger(__name__)

FILE = ".training.lease"
RENEWAL_S = 10.0
_MISSED_RENEWALS = 4


class LeaseLost(LicjaxError):
    pass


class Lease:
    """A file that its holder keeps changing. One that stays the same was left by a process that was killed.

    No clocks are compared, so those of two machines need not agree.
    """

    def __init__(self, remote: Remote) -> None:
        self._remote, self._token = remote, os.urandom(8).hex().encode()
        self._turn, self._closing = threading.Lock(), threading.Event()
        if seen := remote.read(FILE):
            self._wait_out(seen)
        self._write()
        time.sleep(RENEWAL_S / 10)  # Of two that begin together, the later one wins.
        try:
            self.check()
        except LeaseLost:
            raise self._busy() from None
        self._renewer = threading.Thread(target=self._renew, daemon=True)
        self._renewer.start()

    def check(self) -> None:
        """It can be lost while this process is suspended or cut off."""
        with self._turn:
            if not (self._remote.read(FILE) or b"").startswith(self._token):
                raise LeaseLost(f"{self._remote.url}: another process has taken it over, or removed it")

    def close(self) -> None:
        self._closing.set()
        self._renewer.join()
        with contextlib.suppress(LicjaxError):  # The next process waits it out.
            self.check()
            self._remote.remove(FILE)

    def _wait_out(self, seen: bytes) -> None:
        patience = _MISSED_RENEWALS * RENEWAL_S
        _log.info(f"{self._remote.url}: waiting up to {patience:.0f} s to see whether it is still in use")
        deadline = time.monotonic() + patience
        while time.monotonic() < deadline:
            time.sleep(RENEWAL_S / 10)
            if (now := self._remote.read(FILE)) is None:
                return
            if now != seen:
                raise self._busy()

    def _busy(self) -> LicjaxError:
        return LicjaxError(f"{self._remote.url}: another training is using it; give another --workdir")

    def _write(self) -> None:
        with self._turn:
            self._remote.write(FILE, self._token + os.urandom(8).hex().encode())

    def _renew(self) -> None:
        while not self._closing.wait(RENEWAL_S):
            with contextlib.suppress(LicjaxError):  # The next upload meets the same fault, and reports it.
                self.check()
                self._write()
