"""Every estimate for one target. Each fit is kept in a file of its own, and made only if that is absent."""

import json
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.real_sites import comparators
from benchmarks.real_sites.fits import Turn
from benchmarks.real_sites.released import released
from benchmarks.real_sites.tables import Question

PARTS = ("pooled", "federated", "labelled", "positions", "comparators")
# For each estimator, its entries: one, or one for each draw of labelled rows.
Entries = dict[str, list[dict]]


@dataclass(frozen=True)
class Options:
    """`comparator_cache` holds what does not depend on this code of mhdc's, and `cache` the rest."""

    parts: tuple[str, ...]
    cache: Path
    comparator_cache: Path
    released: str | None = None


def measure(question: Question, target: str, options: Options) -> Entries:
    entries, turn = defaultdict(list), Turn(question, target)

    def add(found: dict) -> None:
        for name, entry in found.items():
            entries[name].append(entry)

    def kept(cache: Path, name: str, make: Callable[[], Any], kind: str = question.kind) -> Any:
        path = cache / question.table / kind / f"{target}.{name}.json"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            unfinished = path.with_suffix(".part")
            unfinished.write_text(json.dumps(make()))
            unfinished.replace(path)
        return json.loads(path.read_text())

    ours, theirs = partial(kept, options.cache), partial(kept, options.comparator_cache)
    add(comparators.naive(question, target))
    if "pooled" in options.parts:
        add(ours("pooled", turn.pooled))
    if "federated" in options.parts:
        add(ours("federated", turn.federated))
    if "positions" in options.parts and question.positions:
        add(ours("positions", turn.with_positions))
    if "labelled" in options.parts:
        for draw in range(question.draws):
            add(ours(f"labelled-{draw}", partial(turn.with_labels, draw)))
            add(comparators.from_labels(question, target, draw))
    if "comparators" in options.parts and target in question.sampled_targets:
        weights = theirs("balance", partial(comparators.propensity_weights, question, target), "weights")
        add(comparators.weighted(question, target, weights))
        add(theirs("boosting", partial(comparators.boosting, question, target)))
    if options.released:
        add(theirs("released", partial(released, options.released, question, target)))
    return dict(entries)
