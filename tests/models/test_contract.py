"""Every model of the library against the common checks."""

from functools import partial

import pytest

import glmreserve as gr
from tests.models.checks import Case, ModelChecks
from tests.support import load, thin_data

pytestmark = thin_data

TWO_WAY = "paid ~ C(origin) + C(dev)"


def frame(name):
    return load(name).to_frame(cumulative=False)


MOTOR = frame("uk_motor").assign(exposure=lambda f: 15_000 + 1500 * (f.origin - 2007))
COUNTS = frame("three_triangles").query("origin + dev <= 9")
CASES = (
    frame("three_triangles")
    .query("origin + dev <= 9")
    .assign(incurred=lambda f: f.paid * (0.5 + 1 / f.dev))
)
MODELS = {
    "Mack": Case(gr.Mack, MOTOR),
    "Mack, simple average": Case(partial(gr.Mack, alpha=0), MOTOR),
    "ODP": Case(gr.ODP, MOTOR),
    "gamma curve": Case(
        partial(gr.GLM, "paid ~ C(origin) + dev + log(dev)", family="gamma"), MOTOR
    ),
    "GEE": Case(partial(gr.GEE, TWO_WAY, correlation=gr.CalendarAR1(0.2)), MOTOR),
    "Munich": Case(gr.Munich, frame("lloyds"), additive_parts=False),
    "Schnieper": Case(gr.Schnieper, frame("schnieper")),
    "ThreeTriangle": Case(gr.ThreeTriangle, COUNTS, tail=False),
    "DCL": Case(gr.DoubleChainLadder, COUNTS, tail=False),
    "BDCL": Case(partial(gr.DoubleChainLadder, variant="bdcl"), CASES, one_year=False, tail=False),
    "Trend": Case(gr.Trend, MOTOR),
    "Trend with incurred": Case(
        partial(gr.Trend, value="paid", incurred="incurred"), frame("quarg_mack"), one_year=False
    ),
    "BornhuetterFerguson": Case(partial(gr.BornhuetterFerguson, loss_ratio=0.8), MOTOR),
    "Benktander": Case(partial(gr.Benktander, loss_ratio=0.8), MOTOR),
    "CapeCod": Case(gr.CapeCod, MOTOR),
}


class TestModels(ModelChecks):
    @pytest.fixture(params=MODELS)
    def case(self, request):
        return MODELS[request.param]


def test_every_public_model_has_a_case():
    public = {getattr(gr, name) for name in gr.__all__}
    models = {own for own in public if isinstance(own, type) and issubclass(own, gr.Model)}
    assert models - {gr.Model} == {
        getattr(case.model, "func", case.model) for case in MODELS.values()
    }
