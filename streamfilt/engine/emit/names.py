"""Names the columns that moved in a vector's change.

It is done in the main process, after the merge, so no worker and no stored state knows the names.
"""

from collections.abc import Iterable, Mapping, Sequence

from ..columns import Key
from .blocks import Block
from .events import writable


def name_columns(
    blocks: Iterable[Block], names: Sequence[str], legs: Mapping[Key, Sequence[str]]
) -> None:
    """Give `column_names` to each event that has `columns`. A basket's are those of its `legs`.

    Names that are not one for each number, as when one cell holds the whole vector, are not used.
    """
    for block in blocks:
        if block.type != "change":
            continue
        for event in block.dicts():
            known = legs.get(event["key"], names)
            if "columns" in event and len(known) == len(event["after"]):
                event["column_names"] = [writable(str(known[n])) for n in event["columns"]]
