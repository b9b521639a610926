"""Errors that carry their parts as data, so that no code needs to read a message."""


class Explained(Exception):
    """An error whose message is one line: the cause, and then the fix.

    Attributes:
        cause: What is wrong.
        fix: What the user can do about it, if that is known.
        setting: The setting that it concerns, if there is one, spelt as a keyword in Python.
    """

    def __init__(
        self, cause: object = "", fix: str | None = None, *, setting: str | None = None
    ) -> None:
        super().__init__(cause if fix is None else f"{cause}; {fix}")
        self.cause, self.fix, self.setting = str(cause), fix, setting


class StreamError(Explained, ValueError):
    """The stream cannot go on."""
