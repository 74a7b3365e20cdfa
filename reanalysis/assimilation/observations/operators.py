"""Which comparison each kind of observation gets. A new kind needs one more line here."""

from collections.abc import Callable, Sequence

from reanalysis.assimilation.observations.batch import Background, Batch, Comparison, Rules
from reanalysis.assimilation.observations.columns import ColumnComparison
from reanalysis.assimilation.observations.profiles import ProfileComparison
from reanalysis.assimilation.observations.weighted import WeightedComparison

# Each instrument's batch is compared on its own, except for total columns.
_SINGLY: dict[str, Callable[[Batch, Background, Rules], Comparison]] = {
    "profiles": ProfileComparison,
    "weighted": WeightedComparison,
}


def compare(batches: Sequence[Batch], background: Background, rules: Rules) -> list[Comparison]:
    """Total columns come first and together, since they vouch for each other and may raise σ."""
    comparisons: list[Comparison] = []
    if totals := [batch for batch in batches if batch.scenes.KIND not in _SINGLY]:
        comparisons.append(ColumnComparison(totals, background, rules))
        background = comparisons[0].background
    others = (batch for batch in batches if batch.scenes.KIND in _SINGLY)
    return comparisons + [_SINGLY[batch.scenes.KIND](batch, background, rules) for batch in others]
