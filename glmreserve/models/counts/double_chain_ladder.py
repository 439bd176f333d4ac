"""The double chain ladder, and its two variants that use incurred claims."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmreserve.contract.data import Data
from glmreserve.data.exclusions import ExcludeLike
from glmreserve.data.triangle import Triangle
from glmreserve.errors import (
    DataError,
    ModelError,
    Notes,
    check_choice,
    listed,
)
from glmreserve.models.blocks.incurred import IncurredLadder
from glmreserve.models.counts.common import (
    CountFit,
    CountModel,
    base_origin,
    delay_index,
    past_of,
)
from glmreserve.models.counts.double_estimator import DoubleEstimator
from glmreserve.models.counts.double_method import DoubleMethod
from glmreserve.regression.params import Params

_MOST_MOVED = 0.1


class DoubleChainLadder(CountModel):
    r"""Reserves from reported counts N and paid amounts X, with one payment for each claim.

    .. math:: E[X_{ij} | N] = \mu g_i \sum_l N_{i,j-l} \, p_l

    Only the process error has a formula; `gr.bootstrap` gives the rest.

    Parameters
    ----------
    triangle : Triangle
    reported, paid, incurred : str
        The columns. `incurred` is for the two variants; by default it is "incurred".
    variant : {"dcl", "bdcl", "idcl"}
        "bdcl" takes the inflation g from incurred claims. "idcl" scales it so that the reserve
        follows the incurred chain ladder.
    delay : {"truncate", "rescale", "raw"}
        Make probabilities of the estimated delays by cutting them off, or by dropping the
        negative ones and rescaling; or forecast with them as they are.
    counts : {"observed", "fitted"}
        The reported counts behind the RBNS. With "fitted", "raw" delays and no tail, the
        reserve is the paid chain ladder's.
    simulation : {"unbiased", "published"}
        The published bootstrap rounds future counts down, gives them no noise, and refits the
        plain model for BDCL too. The default does none of that.
    exclude : Exclude or list of (origin, dev), optional
    tail : bool
        Whether payments past the last age count.

    References
    ----------
    Martínez-Miranda, Nielsen and Verrall (2012), Double chain ladder, ASTIN Bulletin 42; and
    (2013), Double chain ladder and Bornhuetter-Ferguson, North American Actuarial Journal 17.
    The conventions are those of the R package DCL 0.1.2.

    Examples
    --------
    >>> res = gr.DoubleChainLadder(gr.datasets.load("three_triangles")).fit()
    >>> {name: round(part.total["reserve"]) for name, part in res.parts.items()}
    {'rbns': 11686390, 'ibnr': 1602859}
    """

    def __init__(
        self,
        triangle: Triangle,
        *,
        reported: str = "reported_counts",
        paid: str = "paid",
        incurred: str | None = None,
        variant: str = "dcl",
        delay: str = "truncate",
        counts: str = "observed",
        simulation: str = "unbiased",
        exclude: ExcludeLike = None,
        tail: bool = True,
    ) -> None:
        super().__init__(triangle, paid, reported, simulation, exclude, tail)
        check_choice("variant", variant, ("dcl", "bdcl", "idcl"))
        check_choice("delay", delay, ("truncate", "rescale", "raw"))
        check_choice("counts", counts, ("observed", "fitted"))
        if variant == "dcl" and incurred is not None:
            raise ModelError("incurred is used only by variant='bdcl' and variant='idcl'.")
        self.incurred = None if variant == "dcl" else triangle.column(incurred or "incurred")
        self.variant = variant
        self.delay = delay
        self.counts = counts

    def estimate(self, data: Data) -> DoubleMethod:
        incurred = IncurredLadder(data, self.incurred) if self.incurred else None
        ladders = self._chain_ladders(data, {"paid": self.value, "reported": self.reported})
        if (base := base_origin(ladders)) is None:
            raise DataError("No origin has both reported claims and a positive amount paid.")
        estimator = DoubleEstimator(
            ladders, past_of(self), base, self.delay, self.variant, self.counts
        )
        tables = {role: own.table for role, own in ladders.items()}
        ultimate = incurred.ultimate(incurred.links.slope[:, None]) if incurred else None
        with np.errstate(all="ignore"):
            params = estimator.of_variant(tables, ultimate, data.fitted, bool(data.resampled))
        if incurred:
            params["incurred factor"] = incurred.links.slope[:, None]
        found = {name: values[:, 0] for name, values in ((data.fitted or {}) | params).items()}
        future = self._future(self.triangle.shape[1] - 1)
        no_variance = self._note(found, data.notes)
        method = DoubleMethod(self, estimator, incurred, found, future, no_variance)
        if data.fitted is None and abs(moved := method.moved_by_rule()) > _MOST_MOVED:
            data.notes.warn(
                f"The rule for the delays moves the reserve by {moved:+.0%} from that of the "
                "delays as estimated. Compare delay='raw'."
            )
        return method

    def fit(self) -> DoubleChainLadderFit:
        """Fit the chain ladders and the delays, and return the results."""
        return DoubleChainLadderFit(self)

    def _note(self, found: Params, notes: Notes) -> str | None:
        """Note what is inadmissible, and return why there is no variance if that is so."""
        no_variance = None
        if not found["variance"][0] > 0:
            no_variance = (
                "The variance of a payment cannot be estimated: the amounts vary less than their "
                "counts alone would make them."
            )
            notes.warn(no_variance)
        if (negative := found["raw"] < 0).any():
            notes.add(
                f"The delay estimate is negative at {listed(np.flatnonzero(negative))}; "
                f"delay={self.delay!r} applies."
            )
        if (negative := found["inflation"] < 0).any():
            notes.warn(
                f"The inflation of origin {listed(self.triangle.origins[negative])} is "
                "negative, so its payments are recoveries."
            )
        return no_variance


class DoubleChainLadderFit(CountFit):
    """The results of `DoubleChainLadder`."""

    @property
    def delays(self) -> pd.DataFrame:
        """By delay: the share of claims paid, as estimated and as made into a probability."""
        params = self._own_method.state.params
        raw = params["raw"][:, 0]
        columns = {"estimate": raw, "payments": params["probability"][:, 0], "negative": raw < 0}
        return pd.DataFrame(columns, delay_index(self.triangle), copy=True)

    def tables(self) -> dict[str, pd.DataFrame]:
        inflation = self._own_method.state.params["inflation"]
        return {
            "Delays": self.delays,
            "Inflation": pd.DataFrame(inflation, self.triangle.origins, ["inflation"]),
        }
