"""What the stand-ins need to know of the switch."""

from dataclasses import dataclass, field

from ..._base.errors import warn


@dataclass
class State:
    """One for the process, as bempp-cl's classes are."""

    accuracy: float | None = None  # None while the switch is off.
    said: set[str] = field(default_factory=set)


STATE = State()


def warn_once(message: str) -> None:
    """Once for each time that the switch is turned on."""
    if message not in STATE.said:
        STATE.said.add(message)
        warn(message)
