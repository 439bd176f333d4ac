"""Users' models get right answers from every feature, or a refusal that gives the cure."""

import numpy as np
import pytest

import glmreserve as gr
from tests.contract import own
from tests.support import close, load, within_noise

TA = load("taylor_ashe")


def agree(sim, other):
    """Hold two simulations' means and errors to four Monte Carlo errors of their difference."""
    for figure in ("reserve", "se"):
        error = np.hypot(sim.mc_error()[figure], other.mc_error()[figure])
        assert abs(sim.total[figure] - other.total[figure]) < 4 * error


def test_the_manuals_recursive_model_is_mack():
    res, mack = own.ChainLadder(TA).fit(), gr.Mack(TA).fit()
    close(res.reserves["reserve"], mack.reserves["reserve"])
    close(res.resid("standardized"), mack.resid("standardized"), rtol=1e-6)
    close(res.simulate(rng=1).to_array(), mack.simulate(rng=1).to_array())
    tails = (
        model(TA, tail="exponential").fit().tail["factor"] for model in (own.ChainLadder, gr.Mack)
    )
    close(*tails)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "residual"},
        {"method": "pairs"},
        {"method": "parametric"},
        {"method": "wild", "cluster": "calendar"},
        {"conditional": False},
        {"correlation": gr.CalendarAR1(0.3)},
        {"horizon": 1},
    ],
    ids=str,
)
def test_its_bootstrap_is_macks_replicate_by_replicate(options):
    # One seed gives both the same pseudo data. Nine ages spare them the last sigma's rule.
    tri = gr.Triangle.from_wide(TA.to_wide().iloc[:, :9], cumulative=True)
    ours, mack = (
        gr.bootstrap(model(tri).fit(), 30, process="normal", rng=1, **options)
        for model in (own.ChainLadder, gr.Mack)
    )
    close(ours.draws, mack.draws, atol=1e-6 * mack.total["se"])


@pytest.mark.parametrize("options", [{"method": "pairs"}, {"horizon": 1}], ids=str)
def test_and_within_monte_carlo_error_on_the_whole_triangle(options):
    ours = gr.bootstrap(own.ChainLadder(TA).fit(), 200, rng=1, **options)
    agree(ours, gr.bootstrap(gr.Mack(TA).fit(), 5000, rng=2, **options))


def test_processes_do_not_change_a_looped_bootstrap():
    res = own.ChainLadder(load("uk_motor")).fit()
    one, two = (gr.bootstrap(res, 30, horizon=1, rng=1, n_jobs=jobs) for jobs in (1, 2))
    close(one.draws, two.draws, rtol=1e-12)


def test_real_fits_are_made_once_and_show_their_progress(monkeypatch, capsys):
    sim = gr.bootstrap(own.ChainLadder(load("uk_motor")).fit(), 60, rng=1, progress=True)
    assert "Bootstrap" in capsys.readouterr().err
    monkeypatch.delattr(own.ChainLadder, "estimate")
    close(sim.cell_draws.sum(axis=1), sim.draws.sum(axis=1))
    close(sim.discount(0).draws, sim.draws)


def test_a_log_response_is_forecast_and_simulated_on_the_right_scale():
    res = own.LogAdditive(own.EXPOSED).fit()
    logs = np.log(own.EXPOSED.to_array(cumulative=False) / own.EXPOSURE[:, None])
    share = np.nanmean(logs, axis=0)
    sigma2 = np.nansum((logs - share) ** 2) / 21
    means = own.EXPOSURE[:, None] * np.exp(share + sigma2 / 2) * np.isnan(logs)
    close(res.total["reserve"], means.sum())
    sim = gr.bootstrap(res, 20_000, parameter=False, rng=1)
    within_noise(sim, "reserve", means.sum())
    within_noise(sim, "se", np.sqrt((means**2).sum() * np.expm1(sigma2)))


def test_a_logarithm_of_zero_is_refused_by_cell():
    table = own.EXPOSED.to_wide(cumulative=False)
    table.iloc[0, 5] = 0
    tri = gr.Triangle.from_wide(table, cumulative=False, exposure=own.EXPOSURE)
    with pytest.raises(gr.DataError, match=r"origin 2007, dev 6.*exclude="):
        own.LogAdditive(tri).fit()


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda mean, noise: noise.log(mean[:1], 0.1), r"mean of shape \(1, 1\)"),
        (lambda mean, noise: noise.log(mean[:, 0], 0.1), "mean of shape"),
        (lambda mean, noise: noise.log(mean, np.ones(len(mean))), "variance of shape"),
        (lambda mean, noise: noise.log(mean, 0.1)[1:], "projection of 'total' has shape"),
        (lambda mean, noise: noise(np.exp(mean), 0.1), "must pass that response's mean"),
    ],
)
def test_a_wrong_shape_or_scale_is_an_error(monkeypatch, draw, message):
    def wrong(self, state, cells, noise):
        return draw(state.params["log share"][cells.dev], noise)

    monkeypatch.setattr(own.Shares, "draw", wrong)
    with pytest.raises(gr.ModelError, match=message):
        gr.bootstrap(own.LogAdditive(own.EXPOSED).fit(), 10)


def test_an_estimate_kept_outside_the_params_is_refused():
    class Hoarding(own.Shares):
        def draw(self, state, cells, noise):
            return noise.log(self.share[cells.dev, None] + 9, state.params["sigma2"])

    class Model(own.LogAdditive):
        def estimate(self, data):
            params = super().estimate(data).state.params
            method = Hoarding(self, data.rows(transform="log"), {"sigma2": params["sigma2"][0]})
            method.share = params["log share"][:, 0]
            return method

    with pytest.raises(gr.ModelError, match="outside its params"):
        gr.bootstrap(Model(own.EXPOSED).fit(), 10)


def test_an_estimate_that_does_not_read_its_data_is_refused():
    class Model(gr.Model):
        def estimate(self, data):
            logs = np.log(self.triangle.to_array(cumulative=False) / own.EXPOSURE[:, None])
            params = {"log share": np.nanmean(logs, axis=0), "sigma2": 0.1}
            return own.Shares(self, data.rows(transform="log"), params)

    with pytest.raises(gr.ModelError, match="do not move"):
        gr.bootstrap(Model(own.EXPOSED).fit(), 10)


class TestFitSubclasses:
    def test_the_released_manuals_model_gets_the_right_answers(self):
        res, table = own.Additive(own.EXPOSED).fit(), own.EXPOSED.to_wide(cumulative=False)
        seen, unseen = own.EXPOSURE @ table.notna(), own.EXPOSURE @ table.isna()
        close(res.total["reserve"], table.sum() / seen @ unseen)
        error = np.sqrt(res.params["scale"] * (unseen + unseen**2 / seen).sum())
        for method in ("residual", "parametric"):
            within_noise(gr.bootstrap(res, 10_000, method=method, rng=1), "se", error)
        correlated = gr.bootstrap(res, 5000, correlation=gr.CalendarAR1(0.5), rng=1)
        assert correlated.total["se"] > 1.2 * error
        broken = own.Additive(res.simulate(cell=(2009, 2), mean=3, rng=1)).fit()
        assert gr.sensitivity(broken, n=20, rng=1)["flagged"][2009, 2]
        assert gr.check_model(own.Additive(own.EXPOSED))["passed"].all()
        sim = gr.bootstrap(res, 20, process=False, rng=1)
        close(sim.apply(lambda fit: fit.total["reserve"]), sim.draws.sum(axis=1))

    def test_a_cell_by_cell_mack_has_the_right_one_year_error(self):
        sim = gr.bootstrap(own.OldMack(TA).fit(), 250, horizon=1, rng=1)
        within_noise(sim, "se", gr.Mack(TA).fit().one_year().total["se"])
        assert "real fit" in " ".join(sim.notes)

    def test_it_runs_to_ultimate_and_is_refused_a_copula(self):
        res = own.OldMack(TA).fit()
        within_noise(gr.bootstrap(res, 5000, rng=1), "se", 2_447_095)
        with pytest.raises(gr.ModelError, match="cells=rows"):
            gr.bootstrap(res, 100, correlation=gr.CalendarAR1(0.01), process="normal")

    def test_an_undeclared_log_response_cannot_be_simulated(self):
        with pytest.raises(gr.ModelError, match="transform='log'"):
            own.OldLog(TA).fit().simulate()

    def test_a_declared_one_can(self):
        res = own.DeclaredLog(TA).fit()
        sample = res.samples["paid"]
        logs = [
            np.log(sample.cells.of(t.to_array(cumulative=False))) for t in res.simulate(200, rng=1)
        ]
        errors = (logs - sample.mean) / sample.sd
        assert abs(errors.mean()) < 4 / np.sqrt(errors.size)
        assert abs(errors.var() - 1) < 4 * np.sqrt(2 / errors.size)

    @pytest.mark.parametrize("model", [own.OldLog, own.DeclaredLog])
    def test_a_log_models_one_year_view_is_near_its_reserve(self, model):
        res = model(load("uk_motor")).fit()
        sim = gr.bootstrap(res, 100, horizon=1, rng=1)
        assert abs(sim.total["reserve"] - res.total["reserve"]) < sim.total["se"] / 2

    def test_helpers_may_have_any_name(self, monkeypatch):
        for name in ("expected", "variances", "steps", "bases", "pooled", "generate", "draw"):
            monkeypatch.setattr(own.AdditiveFit, name, lambda self: 1 / 0, raising=False)
        res = own.Additive(own.EXPOSED, tail=1.05).fit()
        assert np.isfinite(gr.bootstrap(res, 20, horizon=1, rng=1).total["se"])
        assert res.simulate(rng=1).shape == (7, 7)
