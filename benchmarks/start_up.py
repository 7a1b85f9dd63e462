"""`mhdc --help` beside importing NumPy."""

from collections.abc import Iterator

from benchmarks.measure import Figure, command_cost, duration


def figures() -> Iterator[Figure]:
    turns = [(command_cost("-m", "mhdc", "--help"), command_cost("-c", "import numpy")) for _ in range(10)]
    ours, floor = (min(cost.seconds for cost in costs) for costs in zip(*turns, strict=True))
    yield Figure(
        f"`mhdc --help`: {duration(ours)}",
        f'`python -c "import numpy"`: {duration(floor)}',
        ours / floor,
        most=2,
    )
