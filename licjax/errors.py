"""The error that licjax raises when the fault is in what it was given."""


class LicjaxError(ValueError):
    """A fault in the user's input, as opposed to a bug in licjax.

    The message is one line that names the file (when known), the cause and the remedy, such as
    "a.png: the file is cut short; copy it again". The command line prints it without a traceback.
    """

    def __str__(self) -> str:
        # File names and the messages of other libraries can hold line breaks.
        return " ".join(super().__str__().splitlines())
