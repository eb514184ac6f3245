"""UTC times, kept to the microsecond."""

from datetime import UTC, datetime, timedelta

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)


def as_utc(time: datetime) -> datetime:
    """The same instant in UTC. A time with no zone is taken to be UTC already."""
    return time.replace(tzinfo=UTC) if time.tzinfo is None else time.astimezone(UTC)


def to_microseconds(time: datetime) -> int:
    return (as_utc(time) - EPOCH) // MICROSECOND


def from_microseconds(microseconds: int) -> datetime:
    return EPOCH + microseconds * MICROSECOND


def format_time(time: datetime) -> str:
    return as_utc(time).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
