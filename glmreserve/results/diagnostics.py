"""A fit's residuals and influence, by origin and dev."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from glmreserve.regression import residuals
from glmreserve.regression.sample import Sample
from glmreserve.results.seeds import Rng, generator


class Diagnostics:
    """The members of `Fit` that read only the rows of its regressions."""

    @property
    def samples(self) -> dict[str, Sample]:
        raise NotImplementedError

    def _by_row(self, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        ordered = {}
        for name, table in tables.items():
            cells = self.samples[name].cells
            by_origin = np.lexsort((cells.dev, cells.origin))
            ordered[name] = table.set_axis(cells.index()).iloc[by_origin]
        return pd.concat(ordered, names=["sample"]) if len(ordered) > 1 else ordered[name]

    def resid(self, kind: str = "standardized", *, rng: Rng = 0) -> pd.Series:
        """Return residuals by origin and dev, and by sample if there are several.

        A recursive model's residual lies in the cell where its link ratio ends. A residual is
        NaN where it is undefined, as at a leverage of 1.

        Parameters
        ----------
        kind : str
            "raw", "pearson", "standardized" or "studentized"; for recursive models "lognormal";
            for GLMs "deviance", "standardized_deviance", "anscombe" or "quantile".
        rng : int or Generator
            Randomises quantile residuals of a discrete family.

        Returns
        -------
        Series
            One residual for each row of the regressions.

        Examples
        --------
        >>> res = gr.ODP(gr.datasets.load("taylor_ashe")).fit()
        >>> round(float(res.resid("deviance").loc[1, 1]), 2)
        160.83
        """
        residuals.check_kind(list(self.samples.values()), kind)
        random = generator(rng)
        tables = {
            name: pd.DataFrame({kind: residuals.residuals(sample, kind, random)})
            for name, sample in self.samples.items()
        }
        return self._by_row(tables)[kind]

    def influence(self) -> pd.DataFrame:
        """Return each observation with its fitted value, leverage and Cook's distance.

        Returns
        -------
        DataFrame
            `observed`, `fitted`, `leverage` and `cooks_distance`, indexed like `resid`.

        Examples
        --------
        >>> res = gr.ODP(gr.datasets.load("taylor_ashe")).fit()
        >>> round(float(res.influence().loc[(1, 1), "leverage"]), 4)
        0.1535
        """
        columns = ["observed", "fitted", "leverage", "cooks_distance"]
        tables = {
            name: pd.DataFrame(
                np.c_[s.response, s.mean, s.leverage, residuals.cooks_distance(s)], columns=columns
            )
            for name, s in self.samples.items()
        }
        return self._by_row(tables)
