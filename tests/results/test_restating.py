import numpy as np
import pytest

import glmreserve as gr
from tests.support import close, load

TRI = load("lloyds")
PAID, INCURRED = (gr.Mack(TRI, column, tail=1.02).fit() for column in ("paid", "incurred"))
CASE = TRI.latest("incurred") - TRI.latest("paid")
SIM = gr.bootstrap(gr.ODP(TRI, "paid").fit(), 400, rng=1)
SELECTED = 1.1 * gr.Mack(TRI, "paid").fit().reserves["reserve"]


def test_against_keeps_ultimates_and_errors_and_adds_the_case_reserves():
    for own in (INCURRED, gr.bootstrap(INCURRED, 200, rng=1)):
        unpaid = own.against("paid")
        close(unpaid.reserves[["ultimate", "se"]], own.reserves[["ultimate", "se"]])
        close(unpaid.reserves["reserve"], own.reserves["reserve"] + CASE)
        close(unpaid.cashflow(by="origin").sum(axis=1), unpaid.reserves["reserve"])
        close(unpaid.against("incurred").reserves, own.reserves)


@pytest.mark.parametrize("horizon", [None, 1])
def test_against_and_the_bootstrap_commute(horizon):
    first = gr.bootstrap(INCURRED.against("paid"), 200, rng=1, horizon=horizon)
    second = gr.bootstrap(INCURRED, 200, rng=1, horizon=horizon).against("paid")
    close(first.draws, second.draws)
    close(first.discount(0.05).draws, second.discount(0.05).draws)
    close(first.discount(0.05).cashflow_draws.sum(axis=1), first.discount(0.05).draws.sum(axis=1))


def test_an_incurred_reserve_is_paid_on_the_paid_pattern():
    paid, incurred = (gr.Mack(TRI, column).fit() for column in ("paid", "incurred"))
    unpaid = incurred.against("paid")
    scale = unpaid.reserves["reserve"] / paid.reserves["reserve"]
    close(unpaid.cashflow(by="origin")[1:], paid.cashflow(by="origin").mul(scale, axis=0)[1:])
    close(unpaid.cashflow(by="origin").iloc[0, 0], CASE.iloc[0])


def test_the_one_year_formula_is_measured_against_paid_too():
    res = gr.Mack(TRI, "incurred").fit()
    close(res.against("paid").one_year().reserves["reserve"], res.reserves["reserve"] + CASE)


def test_the_breakdown_adds_up_whichever_column_was_projected():
    for res in (PAID, INCURRED, INCURRED.against("paid")):
        table = res.breakdown()
        close(table["case_reserves"][:-1], CASE)
        close(table[["paid", "case_reserves", "ibnr"]].sum(axis=1), table["ultimate"])
        close(table.loc["total", "ultimate"], res.total["ultimate"])


def test_the_two_meanings_are_never_mixed_unsaid(tmp_path):
    mixed = {"paid": PAID, "incurred": INCURRED}
    for call in (
        lambda: gr.compare(mixed),
        lambda: gr.aggregate(mixed, 50, rng=1),
        lambda: gr.report(mixed, tmp_path / "both.json"),
    ):
        with pytest.warns(gr.ReserveWarning, match=r"leaves out case reserves.*against\('paid'\)"):
            call()
    assert "leaves out case reserves" in (tmp_path / "both.json").read_text()
    assert "leaves out case reserves" in str(INCURRED.summary())
    alike = mixed | {"incurred": INCURRED.against("paid")}
    close(gr.aggregate(alike, 50, rng=1).total["latest"], 2 * TRI.latest("paid").sum())


def test_multiplying_and_shifting_move_each_origins_draws():
    means = SIM.reserves["reserve"]
    close(SIM.scale_to(SELECTED).draws, SIM.draws * (SELECTED / means).fillna(1))
    close(SIM.scale_to(SELECTED, method="shift").draws, SIM.draws + SELECTED - means)
    close(SIM.scale_to(20_000).draws, SIM.draws * 20_000 / means.sum())
    close(SIM.scale_to(20_000, method="shift").total[["reserve", "se"]], [20_000, SIM.total["se"]])
    close(SIM.scale_to(2 * means).total["parameter_se"], 2 * SIM.total["parameter_se"])


@pytest.mark.parametrize("method", ["multiply", "shift"])
@pytest.mark.parametrize("unpaid", [False, True])
def test_scaled_cash_flows_add_up_and_are_discounted(method, unpaid):
    sim = gr.bootstrap(INCURRED, 200, rng=1).against("paid") if unpaid else SIM
    scaled = sim.scale_to(1.2 * sim.reserves["reserve"], method=method)
    flows = scaled.cashflow_draws
    close(flows.sum(axis=1), scaled.draws.sum(axis=1))
    close(scaled.cell_draws.sum(axis=1), scaled.draws.sum(axis=1))
    present = flows @ 1.05 ** -np.arange(1.0, flows.shape[1] + 1)
    close(scaled.discount(0.05, timing="end").draws.sum(axis=1), present)


def test_a_closed_origin_with_a_selected_reserve_is_shifted_with_a_warning():
    with pytest.warns(gr.ReserveWarning, match="origin 1 .* shifted instead"):
        scaled = SIM.scale_to(SELECTED + 5)
    close(scaled.reserves["reserve"], SELECTED + 5)
    close(scaled.cashflow(by="origin").iloc[0, 0], 5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SIM.scale_to(SELECTED[1:]), "no number for origin 1"),
        (lambda: SIM.scale_to([1, 2]), "a number for each origin"),
        (lambda: SIM.discount(0.03).scale_to(1e4), "before it is discounted"),
        (lambda: SIM.scale_to(2e4).against("incurred"), "before scale_to"),
        (lambda: INCURRED.discount(0.03).against("paid"), "before a discount"),
    ],
)
def test_what_has_no_one_meaning_is_refused(call, message):
    with pytest.raises(gr.ModelError, match=message):
        call()
