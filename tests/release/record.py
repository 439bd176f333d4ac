"""What a release offers and computes. With that release installed, this file records both.

python tests/release/record.py
"""

import inspect
import json
import warnings
from functools import cache, partial
from pathlib import Path

import click
import numpy as np

import glmreserve as gr
from glmreserve.cli import main

FOLDER = Path(__file__).parent
TWO_WAY = "paid ~ C(origin) + C(dev)"
CURVE = "paid ~ C(origin) + dev + log(dev)"


@cache
def data(name):
    if name == "motor":
        frame = gr.datasets.load("uk_motor").to_frame(cumulative=False)
        frame["exposure"] = 15_000 + 1500 * (frame["origin"] - 2007)
    elif name == "counts":
        frame = gr.datasets.load("three_triangles").as_of(8).to_frame(cumulative=False)
        frame["incurred"] = frame["paid"] * (0.5 + 1 / frame["dev"])
    else:
        return gr.datasets.load(name)
    return gr.Triangle(frame, cumulative=False)


MODELS = {
    "Mack": ("raa", gr.Mack),
    "Mack, options": ("motor", partial(gr.Mack, alpha=0, factors={1: 1.9}, exclude=[(2008, 2)])),
    "Mack, tail factor": ("motor", partial(gr.Mack, tail=1.05, msep="independence")),
    "Mack, tail curve": ("taylor_ashe", partial(gr.Mack, tail="exponential")),
    "ODP": ("taylor_ashe", gr.ODP),
    "ODP, exclusion": ("motor", partial(gr.ODP, exclude=[(2008, 2)])),
    "ODP, tail curve": ("motor", partial(gr.ODP, tail="exponential")),
    "gamma curve": ("motor", partial(gr.GLM, CURVE, family="gamma")),
    "Tweedie": ("motor", partial(gr.GLM, TWO_WAY, family="tweedie")),
    "formula tail": (
        "motor",
        partial(gr.GLM, "paid ~ C(origin) + dev", tail=gr.Tail("formula", periods=5)),
    ),
    "GEE": ("motor", partial(gr.GEE, TWO_WAY, correlation=gr.CalendarAR1(0.2))),
    "Munich": ("lloyds", gr.Munich),
    "Munich, tail": ("quarg_mack", partial(gr.Munich, tail=gr.Tail(1.02, se=0.01, sigma=0.1))),
    "Schnieper": ("schnieper", gr.Schnieper),
    "ThreeTriangle": ("counts", gr.ThreeTriangle),
    "ThreeTriangle, by report": ("counts", partial(gr.ThreeTriangle, severity="reporting")),
    "DCL": ("counts", gr.DoubleChainLadder),
    "DCL, raw": ("counts", partial(gr.DoubleChainLadder, delay="raw", counts="fitted")),
    "BDCL": ("counts", partial(gr.DoubleChainLadder, variant="bdcl")),
    "IDCL": ("counts", partial(gr.DoubleChainLadder, variant="idcl")),
    "Trend": ("motor", gr.Trend),
    "Trend, incurred": ("quarg_mack", partial(gr.Trend, value="paid", incurred="incurred")),
    "BF": ("motor", partial(gr.BornhuetterFerguson, loss_ratio=0.8, loss_ratio_cv=0.1)),
    "Benktander, tail": ("motor", partial(gr.Benktander, loss_ratio=0.8, tail=1.05)),
    "CapeCod": ("motor", gr.CapeCod),
}


@cache
def fitted(name):
    source, model = MODELS[name]
    return model(data(source)).fit()


def totals(result):
    figures = ["reserve", "se", "parameter_se"]
    return [part.total[figure] for part in (result, *result.parts.values()) for figure in figures]


def bootstrapped(res, **options):
    return totals(gr.bootstrap(res, 200, rng=1, **options))


def simulated(res):
    triangle = res.simulate(rng=1)
    return [triangle.latest(column).sum() for column in triangle.columns]


RUNS = {
    "fit": lambda res: [*totals(res), np.abs(res.params).sum()],
    "default": bootstrapped,
    "residual": partial(bootstrapped, method="residual"),
    "pairs": partial(bootstrapped, method="pairs"),
    "parametric": partial(bootstrapped, method="parametric"),
    "unconditional": partial(bootstrapped, conditional=False, correlation=gr.CalendarAR1(0.1)),
    "residual process": partial(bootstrapped, process="residual"),
    "copula": partial(bootstrapped, correlation=gr.CalendarAR1(0.3)),
    "dispersion": partial(bootstrapped, dispersion="dev"),
    "one year": partial(bootstrapped, horizon=1),
    "discounted": lambda res: totals(gr.bootstrap(res, 200, rng=1).discount(0.05)),
    "parameters": lambda res: [np.nansum(np.abs(gr.bootstrap(res, 200, rng=1).param_draws))],
    "simulate": simulated,
}


def result(model, run):
    """Return a run's figures, or None if it is refused."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gr.ReserveWarning)
        try:
            figures = RUNS[run](fitted(model))
        except gr.ModelError:
            return None
    return [None if np.isnan(figure) else float(f"{figure:.10g}") for figure in figures]


def subjects():
    """Return one of each kind of object whose members are promised."""
    book = gr.Portfolio.from_triangles({name: data(name) for name in ("mw2008", "taylor_ashe")})
    kinds = ("Mack", "ODP", "GEE", "Munich", "ThreeTriangle", "DCL", "Trend", "CapeCod")
    quick = {"as_of": 7, "n": 20, "rng": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gr.ReserveWarning)
        return {
            "gr": gr,
            "datasets": gr.datasets,
            "Triangle": data("raa"),
            "Portfolio": book,
            "Model": gr.Model(data("raa")),
            **{f"fit of {name}": fitted(name) for name in kinds},
            "one year": fitted("Mack").one_year(),
            "Simulation": gr.bootstrap(fitted("Mack"), 20, rng=1),
            "aggregate": gr.aggregate({"a": fitted("ODP"), "b": fitted("ODP")}, 20, rng=1),
            "backtest": gr.backtest(book, gr.Mack, as_of=7),
            "calibrate_rho": gr.calibrate_rho(book, gr.ODP, rhos=[0.3], **quick),
            "calibrate_trend": gr.calibrate_trend(book, constants=[], folds=2, **quick),
            "summary": fitted("Mack").summary(),
        }


def signature(member):
    """Return [name, kind, default] for each parameter, or None for what is not called."""
    if not callable(member) or (isinstance(member, type) and issubclass(member, Exception)):
        return None
    return [
        [own.name, own.kind.name, None if own.default is own.empty else repr(own.default)]
        for own in inspect.signature(member).parameters.values()
    ]


def interface():
    members = {}
    for title, subject in subjects().items():
        names = ["load", "catalog", "schedule_p"] if title == "datasets" else dir(subject)
        for name in names:
            if not name.startswith("_") and (title, name) != ("gr", "Simulation"):
                members[f"{title}: {name}"] = signature(getattr(subject, name))
    return members


def flags():
    return {
        name: [
            flag
            for option in command.params
            if isinstance(option, click.Option)
            for flag in (*option.opts, *option.secondary_opts)
        ]
        for name, command in main.commands.items()
    }


def write(name, entries):
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    (FOLDER / name).write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    write("interface.json", interface())
    write("flags.json", flags())
    write("results.json", {f"{m}: {run}": result(m, run) for m in MODELS for run in RUNS})
