"""Each row of docs/start/equivalents.md that names chainladder-python, run against that package."""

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


def their_ultimate(developed):
    return cl.Chainladder().fit(developed).ultimate_.sum()


def test_increments_and_link_ratios(ours, theirs):
    close(ours.to_wide(cumulative=False), theirs.cum_to_incr().values[0, 0])
    close(ours.link_ratios().iloc[:-1], theirs.link_ratio.values[0, 0])


def test_coarser_periods():
    quarterly = cl.load_sample("quarterly")["paid"]
    with quietly():
        years = gr.Triangle.from_chainladder(quarterly).regrain("Y")
    close(years.to_array(), quarterly.grain("OYDY").values[0, 0])


def test_mack(ours, theirs):
    mack = cl.MackChainladder().fit(
        cl.Development(sigma_interpolation="mack").fit_transform(theirs)
    )
    close(gr.Mack(ours).fit().total["se"], mack.total_mack_std_err_.values.item(), rtol=1e-6)


def test_latest_diagonals(ours, theirs):
    res = gr.Mack(ours, exclude=gr.Exclude(keep_latest=3)).fit()
    close(res.total["ultimate"], their_ultimate(cl.Development(n_periods=3).fit_transform(theirs)))


@pytest.mark.parametrize(("tail", "step"), [(1.05, "TailConstant"), ("exponential", "TailCurve")])
def test_tails(ours, theirs, tail, step):
    estimator = getattr(cl, step)(*([tail] if step == "TailConstant" else []))
    expected = their_ultimate(estimator.fit_transform(theirs))
    close(gr.Mack(ours, tail=tail).fit().total["ultimate"], expected, rtol=1e-6)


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


@pytest.mark.parametrize(
    ("name", "our_options", "their_options"),
    [
        ("BornhuetterFerguson", {"loss_ratio": 0.7}, {"apriori": 0.7}),
        ("Benktander", {"loss_ratio": 0.7}, {"apriori": 0.7, "n_iters": 2}),
        ("CapeCod", {}, {}),
    ],
)
def test_prior_based_methods(ours, theirs, name, our_options, their_options):
    premium = theirs.latest_diagonal * 0 + PREMIUM
    expected = getattr(cl, name)(**their_options).fit(theirs, sample_weight=premium).ultimate_.sum()
    close(getattr(gr, name)(ours, **our_options).fit().total["ultimate"], expected)


def test_macks_tests():
    raa = cl.load_sample("raa")
    calendar = raa.valuation_correlation(total=True).z.values.item()
    close(gr.calendar_year_test(load("raa"))["statistic"], calendar)
    correlation = raa.development_correlation().t_expectation.values.item()
    close(gr.factor_correlation_test(load("raa"))["statistic"], correlation)
