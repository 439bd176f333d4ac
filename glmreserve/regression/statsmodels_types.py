"""Names for statsmodels' objects in annotations, without the cost of importing it."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from statsmodels.base import model, wrapper
    from statsmodels.genmod import families

Results: TypeAlias = "wrapper.ResultsWrapper"
StatsmodelsModel: TypeAlias = "model.LikelihoodModel"
StatsmodelsFamily: TypeAlias = "families.Family"
StatsmodelsLink: TypeAlias = "families.links.Link"
