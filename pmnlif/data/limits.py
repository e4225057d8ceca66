"""How large an input may be. Each check comes before the allocation that it guards."""

MOST_BINS = 200_000_000  # over all trials
MOST_VALUES = 1_000_000_000  # in one array
MOST_UNITS = 100_000
MOST_TRAINS = 20_000_000  # units times epochs
LARGEST_TEXT = 2_000_000_000  # bytes


def check_duration(seconds: float, dt: float) -> None:
    """Raise if a recording has too many bins."""
    if seconds / dt > MOST_BINS:
        raise ValueError(
            f"{seconds:g} s at dt={dt:g} s is over the limit of {MOST_BINS:,} bins. If the times "
            "are milliseconds, microseconds or sample indices, give them in seconds."
        )


def check_values(count: int, what: str, remedy: str = "Cut it into parts.") -> None:
    """Raise if an array of doubles would be too large."""
    if count > MOST_VALUES:
        raise ValueError(
            f"{what} holds {count:,} values, and the limit is {MOST_VALUES:,} "
            f"({8e-9 * MOST_VALUES:g} GB). {remedy}"
        )


def check_trains(units: int, epochs: int) -> None:
    """Raise if there are too many units, or units in too many epochs."""
    if units > MOST_UNITS or units * epochs > MOST_TRAINS:
        raise ValueError(
            f"There are {units:,} unit(s) in {epochs:,} trial(s) or epoch(s). The limits are "
            f"{MOST_UNITS:,} units, and {MOST_TRAINS:,} units times epochs. Check which column "
            "is which, or take fewer units at a time."
        )
