"""Errors that carry their parts as data, so that no code needs to read a message."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar


class Mention(NamedTuple):
    """A setting that a message names, which the command line spells as a flag.

    Attributes:
        setting: Its keyword in Python.
        value: The value that goes with it, if any.
        text: How it reads in Python, if that is neither `setting` nor `setting=value`.
    """

    setting: str
    value: object = None
    text: str | None = None

    def __str__(self) -> str:
        return self.text or (self.setting if self.value is None else f"{self.setting}={self.value}")


Spelling = Callable[[Mention], str]


class Phrase:
    """Text in which the names of settings are kept apart from the other words.

    >>> str(Phrase("to assume one, give ", Mention("rank", 1)))
    'to assume one, give rank=1'
    """

    def __init__(self, *parts: object) -> None:
        self.parts: list[str | Mention] = []
        for part in parts:
            if isinstance(part, Phrase):
                self.parts += part.parts
            else:
                self.parts.append(part if isinstance(part, Mention) else str(part))

    def __str__(self) -> str:
        return self.spelt(str)

    def spelt(self, spelling: Spelling) -> str:
        return "".join(part if isinstance(part, str) else spelling(part) for part in self.parts)


def about(name: str, predicate: str) -> Phrase:
    """A sentence about an argument. A name of several words, such as "the order", is no setting."""
    return Phrase(Mention(name) if name.isidentifier() else name, " ", predicate)


class Explained(Exception):
    """An error whose message is one line: the cause, and then the fix. Pickling keeps the parts.

    Attributes:
        cause: What is wrong, after the place where it was found, if there is one.
        fix: What the user can do about it, if that is known.
        setting: The setting that it concerns, if there is one, spelt as a keyword in Python. By
            default it is the first that the cause mentions.
    """

    def __init__(
        self, cause: object = "", fix: str | Phrase | None = None, *, setting: str | None = None
    ) -> None:
        super().__init__(cause if fix is None else f"{cause}; {fix}")
        self._cause, self._fix = Phrase(cause), None if fix is None else Phrase(fix)
        mentioned = (part.setting for part in self._cause.parts if isinstance(part, Mention))
        self.cause = self._root_cause = str(cause)
        self.fix = None if fix is None else str(fix)
        self.setting = setting or next(mentioned, None)


class StreamError(Explained, ValueError):
    """The stream cannot go on. `cause`, `fix` and `setting` hold the parts of the message."""


class BadValueError(Explained, ValueError):
    """An argument or a cell has a value that is refused. By itself, it stops no stream."""


class BadTypeError(Explained, TypeError):
    """An argument has a type that is refused."""


class UnknownChoiceError(BadValueError):
    """What was `given` is not among the choices."""

    given: object = None


class MissingExtraError(Explained, ImportError):
    """A library that a plain install leaves out is needed."""


_E = TypeVar("_E", bound=Explained)


def wrapped(kind: type[_E], error: Exception, place: str | None = None) -> _E:
    """An error of this kind with the parts of another, and a place such as "line 3" in front."""
    inner = _explained(error)
    cause = inner._cause if place is None else Phrase(place, ": ", inner._cause)
    outer = kind(cause, inner._fix, setting=inner.setting)
    outer._root_cause = inner._root_cause
    return outer


def root_cause(error: Explained) -> str:
    """The cause, without the places that `wrapped` has put in front of it."""
    return error._root_cause


def respelt(error: Exception, spelling: Spelling) -> StreamError:
    """An error with the parts of another, in which the settings are spelt another way."""
    inner = _explained(error)
    fix = None if inner._fix is None else inner._fix.spelt(spelling)
    return StreamError(inner._cause.spelt(spelling), fix, setting=inner.setting)


def _explained(error: Exception) -> Explained:
    return error if isinstance(error, Explained) else Explained(error)
