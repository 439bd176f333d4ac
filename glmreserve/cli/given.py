"""The options that a command is handed."""

from typing import TypedDict


class Given(TypedDict, total=False):
    """Each flag that the user gave, under its name in Python. The others are absent."""

    source: str
    cumulative: bool
    value: str
    origin: str
    dev: str
    valuation: str
    exposure: str
    claim: str
    layout: str
    sheet: str
    range: tuple[str, ...]
    transpose: bool
    decimal: str
    encoding: str
    dayfirst: bool
    grain: str
    dev_grain: str
    year_end: str
    as_of: str
    by: str
    model: str
    formula: tuple[str, ...]
    family: str
    power: float
    offset: str
    weights: tuple[str, ...]
    sur: bool
    total: str
    joint: bool
    link: str
    dispersion: str
    covariates: str
    covariance: str
    correlation: str
    rho: float
    bias_correction: bool
    alpha: int
    last_sigma: str
    msep: str
    factor: tuple[str, ...]
    exclude: tuple[str, ...]
    keep_latest: int
    tail: str
    tail_se: float
    tail_sigma: float
    tail_periods: int
    tail_fit_range: str
    tail_attachment_age: str
    incurred: str
    tau_floor: float
    decrease: str
    reported: str
    payments: str
    max_delay: int
    severity: str
    variant: str
    delay: str
    counts: str
    loss_ratio: float
    loss_ratio_cv: float
    pattern: str
    trend: float
    decay: float
    curve: str
    clark_method: str
    max_age: str
    bootstrap: int
    seed: int
    method: str
    cluster: str
    squares: int
    residual: str
    law: str
    process: str
    jobs: int
    one_year: bool
    discount: str
    confidence: float
    booked: float
    aggregate: str
    format: str
    output: str
    title: str
    models: tuple[str, ...]
    residuals: bool
    correlations: bool
    holdout: int
    tolerance: float
    next_period: bool
    name: str
