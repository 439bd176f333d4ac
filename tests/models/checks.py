"""The checks that every model passes. Subclass `ModelChecks` with a `case` fixture to run them."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import glmreserve as gr
from tests.support import close, doubts_allowed

COLUMNS = ["latest", "ultimate", "reserve", "se", "process_se", "parameter_se", "cv"]
METHODS = ["residual", "pairs", "parametric", "wild"]
few = settings(max_examples=3, suppress_health_check=list(HealthCheck))


@dataclass(eq=False)
class Case:
    """A model, as a function of a triangle and options, with incremental data that it can fit."""

    model: Callable
    frame: pd.DataFrame
    additive_parts: bool = True
    one_year: bool = True
    tail: bool = True
    # Enough replicates to see a copula widen the range, which it barely does where that is wide.
    to_see_correlation: int = 800
    # A tail then adds nothing, and a year's news moves only the origin that closes.
    given_ultimates: bool = False
    _fits: dict = field(default_factory=dict)

    def fit(self, frame=None, **options):
        tri = gr.Triangle(self.frame if frame is None else frame, cumulative=False)
        return self.model(tri, **options).fit()

    @property
    def res(self):
        if not self._fits:
            self._fits["own"] = self.fit()
        return self._fits["own"]


class ModelChecks:
    def test_tables_have_the_common_shape_and_add_up(self, case):
        for result in (case.res, gr.bootstrap(case.res, 100, rng=1)):
            for part in (result, *result.parts.values()):
                table = part.reserves
                assert list(table.columns) == list(part.total.index) == COLUMNS
                assert table.index.equals(case.res.triangle.origins)
                close(table["latest"] + table["reserve"], table["ultimate"])
                close(table[COLUMNS[:3]].sum(), part.total[COLUMNS[:3]])
                close(part.cashflow(by="origin").sum(axis=1), table["reserve"])
                assert all(
                    str(part.summary()) and part.summary().as_html() and part.summary().as_latex()
                )
            if result.parts and case.additive_parts:
                close(
                    sum(part.reserves["reserve"] for part in result.parts.values()),
                    result.reserves["reserve"],
                )

    def test_the_completed_square_ends_in_the_ultimates(self, case):
        for part in (case.res, *case.res.parts.values()):
            close(part.predict().iloc[:, -1], part.reserves["ultimate"])

    def test_fitted_values_follow_the_data_and_cover_an_excluded_cell(self, case):
        cell = (case.res.triangle.origins[1], 2)
        res = case.fit(exclude=[cell])
        seen, fitted = (res.predict(cumulative=False, fitted=own) for own in (False, True))
        assert np.isfinite(fitted.loc[cell])
        assert fitted.loc[cell] != seen.loc[cell]
        close(fitted.sum(axis=None), seen.sum(axis=None), rtol=0.25)

    def test_regressions_are_statsmodels_results(self, case):
        for results in case.res.regressions.values():
            assert type(results).__module__.startswith("statsmodels")
            close(np.ravel(results.t_test(np.eye(len(results.params))).effect), results.params)
        assert case.res.params.index.is_unique
        assert np.isfinite(case.res.params).all()

    def test_the_public_checks_pass(self, case):
        table = gr.check_model(case.res.model, n=2000)
        assert table["passed"].all(), table[~table["passed"]]["note"].tolist()

    @few
    @given(seed=st.integers(0, 1000))
    def test_row_order_does_not_matter(self, case, seed):
        other = case.fit(case.frame.sample(frac=1, random_state=seed))
        assert other.reserves.equals(case.res.reserves)
        assert gr.bootstrap(other, 20, rng=1).draws.equals(gr.bootstrap(case.res, 20, rng=1).draws)

    @few
    @given(power=st.floats(-6, 6).filter(lambda power: abs(power) > 0.1))
    def test_units_do_not_matter(self, case, power):
        amounts = [name for name in case.frame.columns[2:] if "counts" not in name]
        other = case.fit(
            case.frame.assign(**{name: case.frame[name] * 10**power for name in amounts})
        )
        close(other.reserves[COLUMNS[:6]] / 10**power, case.res.reserves[COLUMNS[:6]], rtol=1e-6)
        ours, theirs = (
            gr.bootstrap(res, 20, process=False, rng=1).draws for res in (other, case.res)
        )
        close(ours / 10**power, theirs, rtol=1e-4, atol=1e-5 * theirs.abs().max(axis=None))

    @few
    @given(first=st.integers(1950, 2050), prefix=st.sampled_from(["", "AY"]), months=st.booleans())
    def test_labels_do_not_matter(self, case, first, prefix, months):
        years = case.frame["origin"] - case.frame["origin"].min() + first
        dev = case.frame["dev"] * 12 if months else case.frame["dev"] - 1
        other = case.fit(case.frame.assign(origin=prefix + years.astype(str), dev=dev))
        close(other.reserves, case.res.reserves)
        assert str(other.reserves.index[0]) == f"{prefix}{first}"
        assert other.cashflow().index[0] == years.max() + 1

    def test_an_exclusion_removes_the_row_and_leaves_the_latest_values(self, case):
        cell = (case.res.triangle.origins[1], 2)
        other = case.fit(exclude=[cell])
        name, sample = next(iter(other.samples.items()))
        assert cell not in sample.cells.index()
        assert len(sample) == len(case.res.samples[name]) - 1
        assert other.reserves["latest"].equals(case.res.reserves["latest"])
        assert other.total["reserve"] != case.res.total["reserve"]
        assert np.isfinite(gr.bootstrap(other, 20, rng=1).draws).all(axis=None)

    @pytest.mark.parametrize("method", METHODS)
    def test_every_scheme_is_reproducible_centred_and_consistent(self, case, method):
        sim = gr.bootstrap(case.res, 150, method=method, rng=1)
        assert sim.draws.equals(gr.bootstrap(case.res, 150, method=method, rng=1).draws)
        assert not sim.draws.equals(gr.bootstrap(case.res, 150, method=method, rng=2).draws)
        assert abs(sim.quantile(0.5) - case.res.total["reserve"]) < sim.total["se"] / 2
        assert sim.param_draws.columns.equals(case.res.params.index)
        for part in (sim, *sim.parts.values()):
            close(part.cashflow_draws.sum(axis=1), part.draws.sum(axis=1))

    def test_threads_do_not_change_the_draws(self, case):
        one, two = (gr.bootstrap(case.res, 2100, process=False, rng=1, n_jobs=k) for k in (1, 2))
        assert one.draws.equals(two.draws)

    @pytest.mark.parametrize("method", ["residual", "parametric"])
    def test_calendar_correlation_widens_the_range(self, case, method):
        n = case.to_see_correlation
        sims = [
            gr.bootstrap(case.res, n, method=method, correlation=gr.CalendarAR1(rho), rng=1)
            for rho in (0, 0.6)
        ]
        narrow, wide = (sim.quantile(0.9) - sim.quantile(0.1) for sim in sims)
        assert wide > narrow

    def test_discounting(self, case):
        for result in (case.res, gr.bootstrap(case.res, 50, rng=1)):
            close(result.discount(0).reserves, result.reserves)
            flows = result.cashflow()
            close(
                result.discount(0.05, timing="end").total["reserve"],
                flows @ 1.05 ** -np.arange(1.0, len(flows) + 1),
            )

    def test_the_one_year_view_is_narrower(self, case):
        if not case.one_year:
            with pytest.raises(gr.ModelError, match="does not forecast it"):
                gr.bootstrap(case.res, 10, horizon=1)
            return
        with doubts_allowed():
            short = gr.bootstrap(case.res, 1500, horizon=1, rng=1)
        full = gr.bootstrap(case.res, 1500, rng=1)
        assert abs(short.total["reserve"] - full.total["reserve"]) < full.total["se"] / 3
        assert (0 if case.given_ultimates else 0.3) < short.total["se"] / full.total["se"] < 1.02
        close(
            gr.bootstrap(case.res, 20, horizon=50, process="normal", rng=1).draws,
            gr.bootstrap(case.res, 20, process="normal", rng=1).draws,
        )

    def test_a_tail_adds_to_fit_and_simulation_alike(self, case):
        if not case.tail:
            assert case.fit(tail=False).total["reserve"] < case.res.total["reserve"]
            return
        tailed = case.fit(tail=gr.Tail(1.1, se=0.01, sigma=0.1))
        if case.given_ultimates:
            close(tailed.reserves["ultimate"], case.res.reserves["ultimate"])
            return
        assert tailed.total["reserve"] > case.res.total["reserve"]
        sim = gr.bootstrap(tailed, 300, rng=1)
        assert abs(sim.quantile(0.5) - tailed.total["reserve"]) < sim.total["se"] / 2
        close(sim.cashflow_draws.sum(axis=1), sim.draws.sum(axis=1))
        assert sim.reserves["se"].iloc[0] > 0

    def test_simulated_triangles_can_be_refitted_and_a_break_is_flagged(self, case):
        cell = (case.res.triangle.origins[2], 2)
        with doubts_allowed():
            broken = case.model(case.res.simulate(cell=cell, mean=6, spread=0, rng=1)).fit()
        assert broken.triangle.shape == case.res.triangle.shape
        assert gr.sensitivity(broken, n=0, rng=1)["surprise"].idxmax() == cell

    def test_sensitivity_measures_the_refit(self, case):
        table = gr.sensitivity(case.res, by="calendar", n=20, rng=1)
        period = table.index[3]
        without = case.fit(exclude=gr.Exclude(calendars=[period]))
        close(
            table.loc[period, "reserve_change"],
            without.total["reserve"] - case.res.total["reserve"],
        )

    def test_quarterly_development_works_or_is_explained(self, case):
        frame = case.frame.loc[case.frame.index.repeat(4)].reset_index(drop=True)
        quarter, amounts = frame.index % 4, frame.columns[2:].drop("exposure", errors="ignore")
        shares = np.random.default_rng(1).dirichlet(
            [40, 30, 25, 20], (len(amounts), len(case.frame))
        )
        frame[amounts] *= shares.reshape(len(amounts), -1).T
        frame["dev"] = 12 * frame["dev"] - 9 + 3 * quarter
        with doubts_allowed():
            res = case.fit(frame)
            assert np.isfinite(
                gr.bootstrap(res, 10, method="residual", process=False, rng=1).draws
            ).all(axis=None)
        assert res.cashflow().index[0].endswith("Q1")
        close(res.reserves["latest"], case.res.reserves["latest"])

    def test_results_are_immutable_and_can_be_pickled(self, case):
        res, sim = case.res, gr.bootstrap(case.res, 20, rng=1)
        before = res.reserves.copy(), sim.draws.copy(), res.params.copy()
        for table in (res.reserves, sim.draws, res.params):
            table.iloc[:] = -1.0
        with pytest.raises(AttributeError):
            res.reserves = None
        copied = pickle.loads(pickle.dumps(sim))
        for old, new in zip(before, (copied.fit.reserves, copied.draws, res.params)):
            assert old.equals(new)
        assert copied.cashflow().equals(sim.cashflow())
