"""Says what was probably meant by a command line that cannot be parsed."""

import os
import sys
from typing import Any

from ..filters import KINDS

_MEANT = {
    **dict.fromkeys(("--column", "--col", "--field"), "--value"),
    **dict.fromkeys(("--output", "--out", "-o"), "--to"),
}


def explain(error: Any) -> str:
    """One line from typer's usage error. Its own guesses go by spelling alone."""
    if flag := _unknown_flag(error):
        name = flag.lstrip("-").replace("-", "_")
        if flag in _MEANT:
            return f"No such option: {flag}; use {_MEANT[flag]}"
        if _is_setting(name):
            return f"No such option: {flag}; for a filter's setting, use --set {name}=VALUE"
    message = error.format_message().rstrip(".")
    if message.startswith("No such command") and os.path.isfile(sys.argv[1]):
        return f"{message}; to filter that file, put run before it"
    return f"{message}; see --help"


def _is_setting(name: str) -> bool:
    from ..filters.base import build  # slow to import, and other slips do not need it

    return name != "kind" and any(name in build({"kind": kind}).spec for kind in KINDS)


def _unknown_flag(error: Any) -> str | None:
    """Only `run` and `fit`, which have --set, take the flags that are suggested."""
    unknown = type(error).__name__ == "NoSuchOption" and sys.argv[1] in ("run", "fit")
    return error.option_name if unknown else None
