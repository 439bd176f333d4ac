"""Each row of docs/start/equivalents.md that names chainladder-python, run against that package."""

import numpy as np
import pytest

import glmreserve as gr
from glmreserve.errors import quietly
from tests.support import close, load

with quietly():
    cl = pytest.importorskip("chainladder")

pytestmark = pytest.mark.filterwarnings("ignore")
PREMIUM = 25_000


@pytest.fixture(scope="module")
def ours():
    return gr.Triangle(load("uk_motor").to_frame(), cumulative=True, exposure=[PREMIUM] * 7)


@pytest.fixture(scope="module")
def theirs():
    return cl.load_sample("ukmotor")


@pytest.fixture(scope="module")
def premium(theirs):
    return theirs.latest_diagonal * 0 + PREMIUM


def their_ultimate(developed):
    return cl.Chainladder().fit(developed).ultimate_.sum()


def test_a_triangle_from_a_table(ours):
    cells = ours.to_wide().stack().dropna().rename("paid").reset_index()
    cells["valuation"] = cells["origin"] + cells["dev"] - 1
    built = cl.Triangle(
        cells, origin="origin", development="valuation", columns="paid", cumulative=True
    )
    close(ours.to_array(), built.values[0, 0])


def test_an_earlier_valuation(ours, theirs):
    close(ours.as_of(2011).to_array(), theirs[theirs.valuation < "2012"].values[0, 0])


def test_increments_and_link_ratios(ours, theirs):
    close(ours.to_wide(cumulative=False), theirs.cum_to_incr().values[0, 0])
    close(ours.link_ratios().iloc[:-1], theirs.link_ratio.values[0, 0])


def test_coarser_periods():
    quarterly = cl.load_sample("quarterly")["paid"]
    with quietly():
        years = gr.Triangle.from_chainladder(quarterly).regrain("Y")
    close(years.to_array(), quarterly.grain("OYDY").values[0, 0])


@pytest.mark.parametrize(
    ("our_options", "their_options"),
    [({}, {"sigma_interpolation": "mack"}), ({"last_sigma": "log-linear"}, {})],
)
def test_mack(ours, theirs, our_options, their_options):
    mack = cl.MackChainladder().fit(cl.Development(**their_options).fit_transform(theirs))
    total = gr.Mack(ours, **our_options).fit().total
    close(total["reserve"], mack.ibnr_.sum())
    close(total["se"], mack.total_mack_std_err_.values.item(), rtol=1e-6)


@pytest.mark.parametrize(
    ("our_options", "their_options"),
    [
        ({"alpha": 0}, {"average": "simple"}),
        ({"alpha": 2}, {"average": "regression"}),
        ({"exclude": gr.Exclude(keep_latest=3)}, {"n_periods": 3}),
        ({"exclude": [(2008, 2)]}, {"drop": ("2008", 12)}),
        ({"exclude": gr.Exclude(calendars=[2012])}, {"drop_valuation": "2011"}),
        ({"exclude": gr.Exclude(highest=1, lowest=1)}, {"drop_high": 1, "drop_low": 1}),
    ],
)
def test_averages_and_exclusions(ours, theirs, our_options, their_options):
    expected = their_ultimate(cl.Development(**their_options).fit_transform(theirs))
    close(gr.Mack(ours, **our_options).fit().total["ultimate"], expected)


@pytest.mark.parametrize(
    ("tail", "estimator"),
    [
        (1.05, cl.TailConstant(1.05)),
        ("exponential", cl.TailCurve()),
        ("inverse_power", cl.TailCurve("inverse_power")),
        ("weibull", cl.TailCurve("weibull")),
        (gr.Tail("exponential", fit_range=(2, 4)), cl.TailCurve(fit_period=(24, 60))),
        (gr.Tail("exponential", attachment_age=4), cl.TailCurve(attachment_age=48)),
    ],
)
def test_tails(ours, theirs, tail, estimator):
    expected = their_ultimate(estimator.fit_transform(theirs))
    close(gr.Mack(ours, tail=tail).fit().total["ultimate"], expected, rtol=1e-6)


def test_the_additive_model(ours, theirs, premium):
    developed = cl.IncrementalAdditive().fit_transform(theirs, sample_weight=premium)
    res = gr.WLS("paid ~ 0 + exposure", ours, weights="1 / exposure").fit()
    close(res.total["ultimate"], their_ultimate(developed))


def test_their_clark_counts_months_and_stops_at_the_last_age(ours, theirs):
    clark = cl.ClarkLDF().fit(theirs)
    res = gr.Clark(ours, max_age=7).fit()
    # The two optimisers stop at slightly different points.
    close(12 * res.params["theta"], clark.theta_.values.item(), rtol=1e-3)
    close(res.total["ultimate"], their_ultimate(clark.transform(theirs)), rtol=1e-4)


def test_their_glm_is_not_ours(ours, theirs):
    # Without a penalty, a Tweedie GLM of power 1 has the chain ladder's factors.
    ladder = cl.Development().fit(theirs).cdf_.values[0, 0, 0, 0]
    last = gr.GLM("paid ~ C(origin) + C(dev)", ours, family=gr.Tweedie(1)).fit().reserves.iloc[-1]
    close(last["ultimate"] / last["latest"], ladder)
    for alpha in (0, 1):
        penalised = cl.TweedieGLM(power=1, alpha=alpha).fit(theirs).ldf_.values[0, 0, 0].prod()
        assert penalised / ladder > 1.02


def test_the_bootstrap_agrees_within_noise(ours, theirs):
    samples = cl.BootstrapODPSample(n_sims=2000, random_state=1).fit_transform(theirs)
    draws = cl.Chainladder().fit(samples).ibnr_.sum("origin").values.ravel()
    sim = gr.bootstrap(gr.ODP(ours).fit(), 2000, rng=1)
    close(sim.total["reserve"], draws.mean(), rtol=0.01)
    close(sim.total["se"], draws.std(), rtol=0.1)


def test_munich():
    pair = cl.load_sample("mcl")
    developed = cl.MunichAdjustment(paid_to_incurred=("paid", "incurred")).fit_transform(pair)
    res = gr.Munich(load("quarg_mack"), last_sigma="log-linear").fit()
    for name in ("paid", "incurred"):
        expected = cl.Chainladder().fit(developed).ultimate_[name].sum()
        close(res.parts[name].total["ultimate"], expected, rtol=1e-6)


def test_a_fitted_pattern(ours, theirs):
    pattern, developed = gr.Mack(ours).fit().pattern, cl.Development().fit(theirs)
    close(pattern.factors, developed.ldf_.values.ravel())
    close(pattern.cumulative.iloc[:-1], developed.cdf_.values.ravel())


@pytest.mark.parametrize(
    ("build", "style", "values"),
    [
        (gr.Pattern, "ldf", [2.0, 1.3, 1.2, 1.1, 1.05, 1.02]),
        (gr.Pattern.from_cumulative, "cdf", [3.0, 1.6, 1.3, 1.15, 1.08, 1.02, 1.0]),
    ],
)
def test_a_given_pattern(ours, theirs, build, style, values):
    by_year = dict(enumerate(values, 1))
    by_month = {12 * age: value for age, value in by_year.items()}
    developed = cl.DevelopmentConstant(patterns=by_month, style=style).fit_transform(theirs)
    res = gr.ChainLadder(ours, pattern=build(by_year)).fit()
    close(res.total["ultimate"], their_ultimate(developed))


@pytest.mark.parametrize(
    ("model", "options", "estimator"),
    [
        (gr.BornhuetterFerguson, {"loss_ratio": 0.7}, cl.BornhuetterFerguson(apriori=0.7)),
        (gr.BornhuetterFerguson, {"loss_ratio": 0.7}, cl.Benktander(apriori=0.7)),
        (gr.Benktander, {"loss_ratio": 0.7}, cl.Benktander(apriori=0.7, n_iters=2)),
        (gr.CapeCod, {}, cl.CapeCod()),
        (gr.CapeCod, {"trend": 0.05, "decay": 0.8}, cl.CapeCod(trend=0.05, decay=0.8)),
        (gr.ExpectedLoss, {"loss_ratio": 0.7}, cl.ExpectedLoss(apriori=0.7)),
    ],
)
def test_prior_based_methods(ours, theirs, premium, model, options, estimator):
    expected = estimator.fit(theirs, sample_weight=premium).ultimate_.sum()
    close(model(ours, **options).fit().total["ultimate"], expected)


def test_a_blend(ours, theirs, premium):
    estimators = [("ladder", cl.Chainladder()), ("bf", cl.BornhuetterFerguson(apriori=0.7))]
    voting = cl.VotingChainladder(estimators, weights=np.tile([0.25, 0.75], (7, 1)))
    fits = {"ladder": gr.Mack(ours).fit(), "bf": gr.BornhuetterFerguson(ours, loss_ratio=0.7).fit()}
    res = gr.blend(fits, {"ladder": 0.25, "bf": 0.75})
    close(res.total["ultimate"], voting.fit(theirs, sample_weight=premium).ultimate_.sum())


def test_macks_tests():
    raa = cl.load_sample("raa")
    calendar = raa.valuation_correlation(total=True).z.values.item()
    close(gr.calendar_year_test(load("raa"))["statistic"], calendar)
    correlation = raa.development_correlation().t_expectation.values.item()
    close(gr.factor_correlation_test(load("raa"))["statistic"], correlation)
