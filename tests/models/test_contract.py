"""Every model of the library against the common checks."""

from functools import partial

import pytest
import statsmodels.api as sm

import glmreserve as gr
from tests.models.checks import Case, ModelChecks
from tests.support import doubts_allowed, load, thin_data

pytestmark = thin_data

TWO_WAY = "paid ~ C(origin) + C(dev)"
VERRALL = "paid ~ C(dev) + offset(log(previous(paid)))"


def frame(name):
    return load(name).to_frame(cumulative=False)


MOTOR = frame("uk_motor").assign(exposure=lambda f: 15_000 + 1500 * (f.origin - 2007))
COUNTS = frame("three_triangles").query("origin + dev <= 9")
CASES = (
    frame("three_triangles")
    .query("origin + dev <= 9")
    .assign(incurred=lambda f: f.paid * (0.5 + 1 / f.dev))
)


def expected_loss(tri, **options):
    ratios = [12_690 / 15_000, *[0.9] * (tri.shape[0] - 1)]
    return gr.ExpectedLoss(tri, loss_ratio=ratios, **options)


MODELS = {
    "Mack": Case(gr.Mack, MOTOR),
    "Mack, simple average": Case(partial(gr.Mack, alpha=0), MOTOR),
    "WLS": Case(partial(gr.WLS, "paid ~ previous(paid)", weights="1 / previous(paid)"), MOTOR),
    "ODP": Case(gr.ODP, MOTOR),
    "gamma curve": Case(
        partial(gr.GLM, "paid ~ C(origin) + dev + log(dev)", family="gamma"), MOTOR
    ),
    "lognormal": Case(partial(gr.GLM, TWO_WAY, family="lognormal"), MOTOR),
    "penalised": Case(
        partial(gr.GLM, "paid ~ random(origin) + smooth(dev) + walk(calendar, sd=0.02)"), MOTOR
    ),
    "recursive": Case(partial(gr.GLM, VERRALL), MOTOR),
    "GEE": Case(partial(gr.GEE, TWO_WAY, correlation=gr.CalendarAR1(0.2)), MOTOR),
    "Munich": Case(gr.Munich, frame("lloyds"), additive_parts=False),
    "Schnieper": Case(gr.Schnieper, frame("schnieper")),
    "ThreeTriangle": Case(gr.ThreeTriangle, COUNTS, tail=False),
    "DCL": Case(gr.DoubleChainLadder, COUNTS, tail=False),
    "BDCL": Case(partial(gr.DoubleChainLadder, variant="bdcl"), CASES, tail=False),
    "IDCL": Case(partial(gr.DoubleChainLadder, variant="idcl"), CASES, tail=False),
    "Trend": Case(gr.Trend, MOTOR, to_see_correlation=8000),
    "Trend with incurred": Case(
        partial(gr.Trend, value="paid", incurred="incurred"), frame("quarg_mack")
    ),
    "BornhuetterFerguson": Case(partial(gr.BornhuetterFerguson, loss_ratio=0.8), MOTOR),
    "Benktander": Case(partial(gr.Benktander, loss_ratio=0.8), MOTOR),
    "CapeCod": Case(partial(gr.CapeCod, trend=0.03, decay=0.8), MOTOR),
    "ChainLadder": Case(gr.ChainLadder, MOTOR),
    # The closed origin's prior is its latest value, so that nothing is due at the valuation.
    "ExpectedLoss": Case(
        expected_loss,
        MOTOR,
        given_ultimates=True,
    ),
    "Clark": Case(partial(gr.Clark, max_age=8.5), MOTOR),
    "PaidIncurredChain": Case(gr.PaidIncurredChain, frame("lloyds")),
}


@pytest.mark.filterwarnings("ignore:The tail replaces the curve", "ignore:No variance rests on")
class TestModels(ModelChecks):
    @pytest.fixture(params=MODELS)
    def case(self, request):
        return MODELS[request.param]


@pytest.mark.parametrize("kind", [gr.GLM, partial(gr.GEE, correlation=gr.OriginAR1(0.2))])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (TWO_WAY, {"family": "gaussian"}),
        (TWO_WAY, {"family": sm.families.Gamma(sm.families.links.Identity(), check_link=False)}),
        (TWO_WAY, {"dispersion": "~ log(dev)"}),
        ("paid ~ walk(origin) + smooth(dev) + log(previous(paid))", {"family": "lognormal"}),
    ],
    ids=["gaussian", "identity link", "dispersion", "all at once"],
)
def test_the_other_kinds_of_formula_pass_the_public_checks(kind, formula, options):
    with doubts_allowed():
        table = gr.check_model(kind(formula, load("uk_motor"), **options), n=1000)
    assert table["passed"].all(), table[~table["passed"]]["note"].tolist()


def test_every_public_model_has_a_case():
    public = {getattr(gr, name) for name in gr.__all__}
    models = {own for own in public if isinstance(own, type) and issubclass(own, gr.Model)}
    assert models - {gr.Model} == {type(case.res.model) for case in MODELS.values()}
