"""The settings in the URL of a feed or a topic."""

from urllib.parse import parse_qsl

from streamfilt.errors import StreamError


def read_settings(query: str, known: tuple[str, ...], mend: str) -> dict[str, str]:
    """The settings in a URL. An unknown one is not quoted, as it may be part of a secret."""
    pairs = parse_qsl(query, keep_blank_values=True)
    settings = dict(pairs)
    if len(settings) < len(pairs) or not all(settings.values()) or settings.keys() - known:
        raise StreamError("the URL has an unknown, empty or repeated setting", mend)
    return settings
