"""Choosing rho so that past outcomes fall evenly within their forecasts."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from functools import partial

import pandas as pd

from glmreserve.analysis.backtest import backtest
from glmreserve.analysis.correlation import one_parameter
from glmreserve.analysis.portfolio import check_forecast, fitted
from glmreserve.analysis.scoring.scorecard import Backtest
from glmreserve.data.parsing.columns import as_list
from glmreserve.data.portfolio import Portfolio
from glmreserve.data.triangle import Triangle
from glmreserve.errors import ModelError
from glmreserve.regression.correlation.unstructured import CorrelationLike
from glmreserve.resampling.bootstrap import bootstrap
from glmreserve.results.seeds import Rng, as_seed
from glmreserve.results.simulation import Simulation
from glmreserve.results.summary import table_text


def calibrate_rho(
    book: Portfolio,
    model: Callable[[Triangle], object],
    *,
    as_of: Hashable,
    correlation: CorrelationLike | None = None,
    rhos: Iterable[float] = (0.1, 0.2, 0.3, 0.4, 0.5),
    n: int = 1000,
    rng: Rng = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Calibration:
    r"""Back-test the correlated bootstrap at each rho, and pick the flattest decile histogram.

    Flatness is :math:`10 \sum_k (s_k - 0.1)^2`, with s the share of outcomes in each decile.

    Parameters
    ----------
    book : Portfolio
    model : callable
        From a triangle to a model or a fit.
    as_of : period or date
    correlation : structure, optional
        By default ``gr.CalendarAR1()``.
    rhos : list of float
        The values to try, besides 0.
    n : int
        The number of replicates in each bootstrap.
    rng : int or Generator, optional
    n_jobs : int, optional
        The number of processes, or -1 for all cores.
    progress : bool, optional
        Whether to show a bar. By default one appears on long runs.

    Returns
    -------
    Calibration
        The chosen `rho`, the scores at each rho as `table`, the `deciles` and the `backtests`.

    References
    ----------
    Clark and Ding (2022), Making bootstrap reserve ranges more realistic, Casualty Loss Reserve
    Seminar.

    Examples
    --------
    >>> lines = {n: gr.datasets.load(n) for n in ("mw2008", "taylor_ashe")}
    >>> book = gr.Portfolio.from_triangles(lines)
    >>> gr.calibrate_rho(book, gr.ODP, as_of=7, rhos=[0.3], n=200, rng=1).table.index.tolist()
    [0.0, 0.3]
    """
    structure, seed = one_parameter(correlation), as_seed(rng)
    tests = {}
    for rho in sorted({0.0, *as_list(rhos)}):
        forecast = partial(_simulate, check_forecast(model), replace(structure, rho=rho), n, seed)
        tests[rho] = backtest(book, forecast, as_of=as_of, n_jobs=n_jobs, progress=progress)
        if not tests[rho].deciles.any():
            raise ModelError(
                f"No forecast succeeded at rho {rho}: {tests[rho].table['error'].iloc[0]}"
            )
    return Calibration(tests)


def _simulate(
    model: Callable[[Triangle], object],
    structure: CorrelationLike,
    n: int,
    seed: int,
    triangle: Triangle,
) -> Simulation:
    return bootstrap(fitted(model(triangle)), n, correlation=structure, rng=seed, progress=False)


class Calibration:
    """What `calibrate_rho` returns."""

    def __init__(self, tests: Mapping[float, Backtest]) -> None:
        self._tests = dict(tests)

    @property
    def backtests(self) -> dict[float, Backtest]:
        """The back-test at each rho."""
        return dict(self._tests)

    @property
    def table(self) -> pd.DataFrame:
        """The scores at each rho, and how uneven its deciles are."""
        table = pd.DataFrame({rho: test.scores for rho, test in self._tests.items()}).T
        uneven = [10 * ((test.deciles - 0.1) ** 2).sum() for test in self._tests.values()]
        return table.assign(unevenness=uneven).rename_axis("rho")

    @property
    def rho(self) -> float:
        """The rho with the flattest deciles."""
        return float(self.table["unevenness"].idxmin())

    @property
    def deciles(self) -> pd.DataFrame:
        """The share of outcomes by decile, before (rho 0) and after."""
        return pd.DataFrame(
            {"before": self._tests[0.0].deciles, "after": self._tests[self.rho].deciles}
        )

    def __repr__(self) -> str:
        return f"Calibration: rho {self.rho:g}\n{table_text(self.table)}"
