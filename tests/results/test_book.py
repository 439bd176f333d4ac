import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr
from glmreserve.analysis.portfolio import run_at_once
from glmreserve.results.attempts import attempt
from tests.support import close, doubts_allowed, load, shared

MODELS = {
    "Mack": gr.Mack,
    "Mack with options": partial(
        gr.Mack, last_sigma=2.0, msep="independence", exclude=gr.Exclude(keep_latest=4)
    ),
    "Mack with a tail": partial(gr.Mack, tail=1.05),
    "ODP": gr.ODP,
    "ChainLadder": gr.ChainLadder,
    "BF": partial(gr.BornhuetterFerguson, loss_ratio=0.7),
    "Benktander, given": partial(
        gr.Benktander,
        loss_ratio=0.7,
        pattern=gr.Pattern(dict(enumerate([2, 1.3, 1.1, 1.05, 1], 1))),
    ),
    "CapeCod": partial(gr.CapeCod, trend=0.03, decay=0.8),
    "ExpectedLoss": partial(gr.ExpectedLoss, loss_ratio=0.7),
}


def lumpy_table(count):
    """Small books, from ample to empty, with zeros, recoveries and late starts."""
    rng = np.random.default_rng(1)
    origin, dev = np.nonzero(np.add.outer(range(6), range(6)) < 6)
    frames = []
    for k in range(count):
        claims = rng.poisson(rng.choice([0, 0.5, 3, 40, 40]) * 0.5**dev)
        paid = (
            claims
            * rng.gamma(4, 25, len(dev)).round()
            * rng.choice([1, -0.3], len(dev), p=[0.97, 0.03])
        )
        paid *= origin >= rng.choice([0, 0, 0, 2])
        premium = rng.choice([0, 300, 9000, 9000]) + 0 * origin
        columns = {"origin": 2019 + origin, "dev": dev + 1, "paid": paid, "exposure": premium}
        frames.append(pd.DataFrame(columns).assign(company=k))
    return pd.concat(frames, ignore_index=True)


with doubts_allowed():
    LUMPY = gr.Portfolio(lumpy_table(40), by="company", cumulative=False)


def assert_equals_own_fits(model, book):
    with doubts_allowed():
        res = model(book).fit()
    table = res.segments(by="origin")
    sums = []
    for key, triangle in book.items():
        own, error, doubts = attempt(lambda tri: model(tri).fit(), triangle)
        assert res.failed.get(key, "") == error, key
        if own is not None:
            found = table.loc[key]
            close(found.iloc[:-1, :6], own.reserves.iloc[:, :6], atol=1e-6)
            close(found.iloc[-1, :6].astype(float), own.total[:6], atol=1e-6)
            assert found["warned"].iloc[0] == bool(doubts), key
            sums.append([own.total["reserve"], own.total["se"] ** 2])
    close([res.total["reserve"], res.total["se"] ** 2], np.sum(sums, axis=0))


@pytest.mark.parametrize("name", MODELS)
def test_every_segment_has_the_figures_failure_and_warning_of_its_own_fit(name):
    assert_equals_own_fits(MODELS[name], LUMPY)


def test_mack_does_so_on_all_schedule_p_squares():
    frame = pd.read_csv(shared("data/schedule_p_all.csv")).query("origin + dev <= 1998")
    with doubts_allowed():
        book = gr.Portfolio(frame, by=["line", "company"], values="paid", cumulative=True)
    assert_equals_own_fits(gr.Mack, book)


@pytest.mark.parametrize("cumulative", [False, True])
def test_segments_that_are_read_together_equal_those_read_alone(cumulative):
    frame = lumpy_table(40)
    if cumulative:
        # Every fourth company is left in increments, which must not pass unremarked.
        sums = frame.groupby(["company", "origin"])["paid"].cumsum()
        frame["paid"] = sums.where(frame["company"] % 4 > 0, frame["paid"])
    with doubts_allowed():
        book = gr.Portfolio(frame, by="company", cumulative=cumulative)
        for key, rows in frame.groupby("company"):
            alone = gr.Triangle(rows.drop(columns="company"), cumulative=cumulative)
            assert book[key].to_frame().equals(alone.to_frame())
            assert book[key].notes == alone.notes


def test_a_part_is_the_segments_own_fit_and_the_total_warns_of_what_it_lacks():
    with pytest.warns(gr.ReserveWarning) as caught:
        res = gr.Mack(LUMPY).fit()
    assert f"{len(res.failed)} of 40 segments failed, and the total lacks" in str(caught[0].message)
    key = res.segments().query("warned").index[0]
    with doubts_allowed():
        own = gr.Mack(LUMPY[key]).fit()
    assert res.parts[key].notes == own.notes
    assert res.parts[key].factors.equals(own.factors)
    assert set(res.parts) | set(res.failed) == set(LUMPY)
    assert "Failed" in str(pickle.loads(pickle.dumps(res)).summary())


def test_segments_on_other_grids_add_up_by_origin_with_cash_flows_and_discounts():
    tri = load("uk_motor")
    short = gr.Triangle(tri.to_frame().query("origin >= 2009"), cumulative=True)
    res = gr.ODP(gr.Portfolio.from_triangles({"a": tri, "b": short, "c": tri})).fit(n_jobs=1)
    own = [gr.ODP(each).fit() for each in (tri, short, tri)]
    close(
        res.reserves["reserve"], pd.concat([o.reserves["reserve"] for o in own], axis=1).sum(axis=1)
    )
    close(res.cashflow(by="origin").sum(axis=1), res.reserves["reserve"])
    close(res.discount(0.03).total["reserve"], sum(o.discount(0.03).total["reserve"] for o in own))
    close(res.discount(0.03).cashflow().sum(), res.discount(0.03).total["reserve"])
    assert res.quantile(0.75) > res.total["reserve"]
    assert list(gr.compare({"book": res, "a": own[0]}).index) == ["book", "a"]
    assert gr.aggregate(res.parts, 20, dependence=0.3, rng=1).draws.shape == (20, 3)
    with pytest.raises(gr.ModelError, match="a fit for each segment"):
        gr.bootstrap(res)


@pytest.mark.parametrize("by", [None, "origin"])
def test_the_command_lines_table_is_that_of_run(by):
    with doubts_allowed():
        batched = run_at_once(gr.Mack(LUMPY), by=by, n_jobs=None)
        looped = gr.run(LUMPY, gr.Mack, by=by)
    # A reserve that is zero but for rounding has any cv.
    compared = looped.columns.drop(["warning", "cv"])
    pd.testing.assert_frame_equal(batched[compared], looped[compared])
    sound = looped["error"] == ""
    assert batched["warning"][sound].equals(looped["warning"][sound])


def test_a_report_lists_the_segments_and_the_failures(tmp_path):
    with doubts_allowed():
        page = gr.report(gr.ODP(LUMPY).fit(), tmp_path / "book.html").read_text()
    assert "the total lacks them" in page
    assert "Failed" in page


def test_bad_options_and_a_book_with_no_fit_are_refused():
    with pytest.raises(gr.ModelError, match="alpha"):
        gr.Mack(LUMPY, alpha=7)
    with pytest.raises(gr.ModelError, match=r"Every segment failed. 'a': .*needs an exposure"):
        gr.CapeCod(gr.Portfolio.from_triangles({"a": load("raa")})).fit()


def test_the_breakdown_of_a_book_adds_up_its_segments():
    tri = load("quarg_mack")
    res = gr.Mack(gr.Portfolio.from_triangles({"a": tri, "b": tri}), "incurred").fit()
    close(res.against("paid").breakdown(), 2 * gr.Mack(tri, "incurred").fit().breakdown())
