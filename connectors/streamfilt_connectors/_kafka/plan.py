"""What a source was asked to read, and the checks of an offset that both its modes share."""

from dataclasses import dataclass
from typing import Any

from streamfilt.engine.records import Gap
from streamfilt.errors import StreamError
from streamfilt_connectors._kafka.address import Address
from streamfilt_connectors._kafka.cluster import Note
from streamfilt_connectors._kafka.messages import Fields


@dataclass(frozen=True)
class Plan:
    """docs/kafka.md explains the settings. `behind` is filled in, by partition, while reading."""

    address: Address
    fields: Fields
    note: Note
    follow: bool
    from_latest: bool
    skip_expired: bool
    transactional: bool
    final: bool
    session_timeout: float
    behind: dict[int, int]

    def check_fields(self, stored: dict[str, str], whose: str, mend: str) -> None:
        for name, now in self.fields.description.items():
            if stored[name] != now:
                change = f"{name} was {stored[name]} and is now {now}"
                raise other_settings(whose, change, mend)
        self.fields.trust()

    async def check_offset(self, consumer: Any, place: Any, offset: int) -> Gap | None:
        """None if the partition can be read from there. A gap is to be skipped to its end."""
        [first] = (await consumer.beginning_offsets([place])).values()
        [last] = (await consumer.end_offsets([place])).values()
        name = f"partition {place.partition} of {place.topic}"
        if offset > last:
            raise StreamError(
                f"{name} ends at offset {last}, but was read up to {offset}, so the topic was "
                "made anew or cut back",
                "name a new --group or --state folder to start afresh",
                setting="group",
            )
        if offset >= first:
            return None
        cause = f"offsets {offset} to {first - 1} of {name} have expired"
        if not self.skip_expired:
            raise StreamError(
                cause,
                "add ?expired=skip to the source's URL to go on without them, and raise the "
                "topic's retention",
                setting="expired",
            )
        return Gap(cause, first_id=offset, last_id=first - 1)


def other_settings(whose: str, change: str, mend: str) -> StreamError:
    return StreamError(
        f"the state {whose} was made with other settings: {change}",
        f"put that back, or name a new {mend} to start afresh",
    )
