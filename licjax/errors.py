"""The error that licjax raises when the fault is in what it was given."""

import contextlib
from collections.abc import Iterator


class LicjaxError(ValueError):
    """A fault in the user's input, as opposed to a bug in licjax.

    The message is one line that names the file (when known), the cause and the remedy, such as
    "a.png: the file is cut short; copy it again". The command line prints it without a traceback.
    """

    def __str__(self) -> str:
        # File names and the messages of other libraries can hold line breaks.
        return " ".join(super().__str__().splitlines())


@contextlib.contextmanager
def naming(subject: object) -> Iterator[None]:
    """Puts a file's name in front of the errors of code that sees only its contents."""
    try:
        yield
    except LicjaxError as error:
        if str(error).startswith(f"{subject}: "):
            raise
        raise LicjaxError(f"{subject}: {error}") from None
