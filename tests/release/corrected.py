"""The recorded results that were wrong, and why. Other tests hold each to its right value."""

from fnmatch import fnmatch

from tests.release.record import RUNS as EVERY_RUN

# Patterns for the model, the runs, and the reason.
COUNTS = ["ThreeTriangle*", "*DCL*"]
RAISED_RATE = "A rate that a repair had raised was counted as the number of payments."
CORRECTED = [
    (["Trend*"], EVERY_RUN, "Fixed constants and a rough dispersion left the reserve far too low."),
    (["ODP, tail curve"], ["one year"], "The curve lacked the steps that have no future cell."),
    (["Mack, tail curve"], ["one year"], "A refitted curve started where today's does."),
    (["Tweedie"], ["one year"], "The power came from a year that had no surprises."),
    (["*"], ["pairs"], "On so few rows the scheme understated the error."),
    (
        ["GEE"],
        [
            "default",
            "residual",
            "parametric",
            "residual process",
            "dispersion",
            "one year",
            "discounted",
        ],
        "The future was drawn apart from the past.",
    ),
    (["*, tail curve"], ["discounted", "one year"], "A curve's tail was paid in one amount."),
    (["Munich*"], ["discounted"], "The incurred side's case reserves were due at once."),
    (["GEE"], ["simulate"], "The cells were drawn without their correlation."),
    (["BF", "Benktander*", "CapeCod"], ["simulate"], "The draws were the chain ladder's."),
    (["Munich, tail"], ["unconditional", "copula"], "The tail was outside the copula."),
    (
        COUNTS,
        ["residual", "pairs", "residual process", "copula", "dispersion", "simulate"],
        "Amounts were drawn with one dispersion, and counts without noise.",
    ),
    (["ThreeTriangle*"], ["one year"], RAISED_RATE),
    (
        ["ThreeTriangle, by report"],
        ["default", "parametric", "discounted", "parameters"],
        RAISED_RATE,
    ),
    (
        ["DCL, raw"],
        ["default", "parametric", "one year", "discounted"],
        "Future counts were drawn without noise.",
    ),
    (
        ["DCL*", "BDCL"],
        ["default", "parametric", "discounted", "parameters", "one year"],
        "An unstable refit of the variance inflated the process error.",
    ),
]


def correction(model, run):
    """Return why a recorded result has changed, or None if it must not."""
    for models, runs, reason in CORRECTED:
        if any(fnmatch(model, pattern) for pattern in models) and run in runs:
            return reason
    return None
