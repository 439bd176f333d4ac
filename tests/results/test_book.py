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


def book_of(**triangles):
    return gr.Portfolio.from_triangles(triangles)


def rebuilt(tri, change):
    with doubts_allowed():
        return gr.Triangle(change(tri.to_frame()), cumulative=True)


def scaled(tri, factor):
    return rebuilt(tri, lambda frame: frame.assign(paid=factor * frame["paid"]))


def test_a_subclass_that_changes_only_some_segments_does_not_inherit_the_batch():
    class Cautious(gr.Mack):
        def __init__(self, triangle):
            super().__init__(triangle, tail=1.1 if triangle.latest().sum() > 1e6 else None)

    tri = load("uk_motor")
    assert_equals_own_fits(Cautious, book_of(small=tri, large=scaled(tri, 100)))


def test_a_part_keeps_the_options_as_they_were_given():
    cells, tri = [(2009, 2)], load("uk_motor")
    res = gr.Mack(book_of(a=tri, b=tri), exclude=cells).fit()
    cells.append((2008, 3))
    close(res.parts["b"].total, gr.Mack(tri, exclude=[(2009, 2)]).fit().total)


def test_a_pattern_that_was_fitted_to_one_of_the_segments():
    tri = rebuilt(load("uk_motor"), lambda frame: frame.query("dev <= 4"))
    other = gr.ODP(tri).fit().simulate(rng=1)
    with doubts_allowed():
        pattern = gr.ChainLadder(tri).fit().pattern
    book = book_of(other=other.as_of(2012), own=tri.as_of(2012))
    assert_equals_own_fits(partial(gr.ChainLadder, pattern=pattern), book)


@pytest.mark.parametrize("model", [gr.ChainLadder, gr.ODP])
def test_a_segment_with_no_degrees_of_freedom_is_left_to_its_own_fit(model):
    def square(second, third):
        rows = [[10, second, third], [12, second + 2, None], [11, None, None]]
        return gr.Triangle.from_wide(rows, cumulative=True)

    assert_equals_own_fits(model, book_of(a=square(16, 18), flat=square(10, 10), b=square(10, 13)))


def test_a_warning_about_the_grid_reaches_every_segment_whichever_comes_first():
    def without_latest(frame):
        return frame.query("not (origin == 2010 and dev == 4)")

    tri = rebuilt(load("uk_motor"), without_latest)
    negative = rebuilt(tri, lambda frame: frame.assign(paid=frame["paid"] - 4000))
    for model in (gr.Mack, gr.ODP):
        assert_equals_own_fits(model, book_of(negative=negative, a=tri, b=scaled(tri, 2)))


def test_paid_and_incurred_segments_are_not_added_up_unremarked(tmp_path):
    paid = load("uk_motor")
    incurred = rebuilt(paid, lambda frame: frame.rename(columns={"paid": "incurred"}))
    with pytest.warns(gr.ReserveWarning, match="that of 'b', 'c' is measured from 'incurred'"):
        res = gr.Mack(book_of(a=paid, b=incurred, c=incurred)).fit()
    page = gr.report(res, tmp_path / "book.html").read_text()
    assert "IBNR alone" in page
    assert "All that is unpaid" in page
    assert "leaves out case reserves" in str(gr.Mack(book_of(b=incurred)).fit().summary())


def test_a_report_gives_the_warnings_about_each_segments_data(tmp_path):
    frame = load("uk_motor").to_frame()
    frame["paid"] = frame.groupby("origin")["paid"].diff().fillna(frame["paid"])
    with pytest.warns(gr.ReserveWarning) as caught:
        doubtful = gr.Triangle(frame, cumulative=True)
    with doubts_allowed():
        res = gr.Mack(book_of(**dict.fromkeys("abcdefghijkl", doubtful))).fit()
    page = gr.report(res, tmp_path / "book.html").read_text()
    assert not res.segments()["warned"].any()
    assert f"Segment a: {str(caught[0].message)[:12]}" in page.replace("&#39;", "'")
    assert "Other segments have warnings too: k, l." in page


def test_a_first_segment_without_the_column_fails_alone():
    model = partial(gr.Mack, value="incurred")
    assert_equals_own_fits(model, book_of(a=load("uk_motor"), b=load("quarg_mack")))


def test_origins_are_matched_by_date_however_they_are_written():
    tri = load("uk_motor")
    texts = rebuilt(tri, lambda frame: frame.assign(origin="AY" + frame["origin"].astype(str)))
    res, own = gr.Mack(book_of(a=tri, b=texts)).fit(), gr.Mack(tri).fit()
    pd.testing.assert_series_equal(res.reserves["reserve"], 2 * own.reserves["reserve"])
    pd.testing.assert_frame_equal(res.cashflow(by="origin"), 2 * own.cashflow(by="origin"))


def test_cash_flows_are_in_order_of_time_and_not_of_their_labels():
    origin, dev = np.nonzero(np.add.outer(4 * np.arange(8), np.arange(32)) < 32)
    paid = np.random.default_rng(1).gamma(9, 0.9**dev)
    frame = pd.DataFrame({"origin": origin + 1, "dev": 3 * dev + 3, "paid": paid})
    tri = gr.Triangle(frame, cumulative=False, dev_grain="Q")
    res, own = gr.ODP(book_of(a=tri, b=tri)).fit(), gr.ODP(tri).fit()
    assert list(own.cashflow().index) != sorted(own.cashflow().index)
    pd.testing.assert_series_equal(res.cashflow(), 2 * own.cashflow())


def test_a_book_or_an_aggregate_past_the_computers_memory_is_refused(monkeypatch):
    monkeypatch.setattr("os.sysconf", {"SC_PHYS_PAGES": 2**18, "SC_PAGE_SIZE": 4096}.get)
    listing = pd.DataFrame({"claim": range(1000), "loss": ["1980-01", "2019-12"] * 500})
    listing["paid on"] = "2019-12"
    with pytest.raises(gr.DataError, match="1,000 segments would take 2 GB, and this computer"):
        gr.Portfolio.from_claims(listing, by="claim", origin="loss", valuation="paid on", grain="M")
    lines = dict.fromkeys("abc", gr.Mack(load("raa")).fit())
    with pytest.raises(gr.ModelError, match="would take 4 GB"):
        gr.aggregate(lines, 9_000_000)


def test_a_long_table_whose_triangles_are_past_the_memory_is_refused(monkeypatch, tmp_path):
    # Each segment has 60 rows, and a triangle of 60 * 60 * 8 bytes. Nine of those fit.
    monkeypatch.setattr("os.sysconf", {"SC_PHYS_PAGES": 9, "SC_PAGE_SIZE": 28_800}.get)
    diagonal = pd.DataFrame({"origin": range(1, 61), "dev": range(60, 0, -1), "paid": 1.0})
    frame = pd.concat([diagonal.assign(line=line) for line in "abcdefghij"], ignore_index=True)
    frame.to_csv(tmp_path / "book.csv", index=False)
    with pytest.raises(gr.DataError, match="These 10 segments would take"):
        gr.Portfolio(frame, by="line", cumulative=True)
    with pytest.raises(gr.DataError, match="These 10 segments would take"):
        gr.read(tmp_path / "book.csv", by="line", cumulative=True)
    with doubts_allowed():
        assert len(gr.Portfolio(frame.query("line != 'j'"), by="line", cumulative=True)) == 9
