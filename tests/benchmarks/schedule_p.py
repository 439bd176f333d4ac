"""The back-tests of the manual's pages on back-testing and Trend, on accident years 1988-1997.

python tests/benchmarks/schedule_p.py [scores] [rho] [cross-validation] [picture]
"""

import sys
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd

import glmreserve as gr

DRAWS = 10_000
VARIANTS = {
    "paid and premium": {},
    "with incurred": {"incurred": "incurred"},
    "paid alone": {"use_exposure": False},
}
# The constants to search for, and their starts. These lie well away from the defaults, so that
# each fold has to find its own.
STARTS = {
    "paid and premium": {"calendar": 0.06, "loss_ratio": 0.2},
    "with incurred": {"case_error": 0.3, "calendar": 0.06, "volatility": 0.25},
}
# Schedule P is rounded to whole thousands.
ROUNDING = 0.5


def backtest(book, forecast):
    return gr.backtest(book, forecast, as_of=1997, tolerance=ROUNDING, n_jobs=-1)


def show(tests, mack):
    rows = {
        name: {**test.scores, "relative": test.relative_crps(mack)} for name, test in tests.items()
    }
    print(pd.DataFrame(rows).T.round(3).to_string(), end="\n\n", flush=True)


def odp(rho):
    return lambda t: gr.bootstrap(
        gr.ODP(t, "paid").fit(), 2000, correlation=gr.CalendarAR1(rho), rng=1
    )


def trend(options):
    return lambda t: gr.bootstrap(gr.Trend(t, "paid", **options).fit(), DRAWS, rng=1)


def scores(book, mack):
    forecasts = {"ODP": odp(0), "ODP, rho 0.3": odp(0.3)}
    forecasts |= {f"Trend, {name}": trend(options) for name, options in VARIANTS.items()}
    show(
        {"Mack": mack} | {name: backtest(book, forecast) for name, forecast in forecasts.items()},
        mack,
    )


def picture(book, mack):
    figure = gr.plot({"Mack": mack, "Trend": backtest(book, trend({}))})
    path = Path(__file__).parents[2] / "docs" / "pictures" / "backtest.png"
    figure.savefig(path, dpi=110, metadata={"Software": None})


def rho(book, mack):
    found = gr.calibrate_rho(book, lambda t: gr.ODP(t, "paid"), as_of=1997, rng=1, n_jobs=-1)
    print(found, found.deciles.T.round(2).to_string(), sep="\n", end="\n\n")


def groups(test, mack):
    for key in ("line", "size", "origin"):
        table = test.scores_by(key).assign(relative=test.relative_crps(mack, by=key))
        print(table.round(3).to_string(), end="\n\n")


def cross_validation(book, mack):
    defaults = gr.Trend(next(iter(book.values())), "paid").prior
    for name, start in STARTS.items():
        found = gr.calibrate_trend(
            book,
            "paid",
            as_of=1997,
            prior=replace(defaults, **start),
            constants=list(start),
            tolerance=ROUNDING,
            group="company",
            rng=1,
            n_jobs=-1,
            **VARIANTS[name],
        )
        print(found.prior, found.table.round(3).to_string(), sep="\n")
        groups(found.backtest, mack)
        show({name: found.backtest}, mack)
        print("Next period:", found.backtest.next_period.scores.round(3).to_dict(), flush=True)


STUDIES = {"scores": scores, "rho": rho, "cross-validation": cross_validation, "picture": picture}

if __name__ == "__main__":
    warnings.simplefilter("ignore", gr.ReserveWarning)
    panel = gr.datasets.schedule_p()
    baseline = backtest(panel, lambda t: gr.Mack(t, "paid"))
    for study in sys.argv[1:] or ["scores"]:
        STUDIES[study](panel, baseline)
