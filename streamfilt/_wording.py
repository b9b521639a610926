"""Text for people, in a terminal or on a chart."""


def printable(text: str) -> str:
    """Users' text, with any character that could steer a terminal written as an escape."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
