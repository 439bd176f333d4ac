"""Development past the last age: the user's choice, and the factors that it continues."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

from glmreserve.arrays import Array
from glmreserve.errors import ModelError, check_choice, check_count, check_number
from glmreserve.regression.tails.decay import CURVES


@dataclass(frozen=True)
class Tail:
    r"""Development past the last age. A model's ``tail`` also takes the first argument alone.

    A curve is a straight line through :math:`\log(f_j - 1)` over the factors above 1, against
    :math:`j` ("exponential") or :math:`\log j` ("inverse_power"); or through
    :math:`\log\log(f_j / (f_j - 1))` against :math:`\log j` ("weibull"). The tail is the product
    of the factors that follow on that line. It is paid along the curve, and is refitted in every
    bootstrap replicate.

    Parameters
    ----------
    method : float, "exponential", "inverse_power", "weibull" or "formula"
        A factor or a curve; "formula" carries a GLM's own formula past the last age.
    se, sigma : float, optional
        The factor's standard error, and its step's process sigma. By default both are
        extrapolated from the fit.
    periods : int
        How many development steps a curve or a formula is carried on for.
    fit_range : (dev, dev), optional
        Fit the curve to the steps that start at these two ages and between them. None leaves an
        end open.
    attachment_age : dev, optional
        The curve replaces the expected growth of every step that starts at this age or later.
        Those steps keep the model's own process error and analytic estimation error.

    References
    ----------
    Mack (1999), The standard error of chain ladder reserve estimates: recursive calculation
    and inclusion of a tail factor, ASTIN Bulletin 29.

    Examples
    --------
    >>> tri = gr.datasets.load("taylor_ashe")
    >>> round(float(gr.Mack(tri, tail="exponential").fit().tail["factor"]), 4)
    1.0295
    >>> late = gr.Tail("weibull", fit_range=(3, None), attachment_age=7)
    >>> round(float(gr.Mack(tri, tail=late).fit().tail["factor"]), 4)
    1.0563
    """

    method: float | str
    _: KW_ONLY
    se: float | None = None
    sigma: float | None = None
    periods: int = 100
    fit_range: tuple[Hashable, Hashable] | None = None
    attachment_age: Hashable = None

    def __post_init__(self) -> None:
        if isinstance(self.method, str):
            check_choice("A tail", self.method, (*CURVES, "formula"))
            if self.se is not None or (self.method == "formula" and self.sigma is not None):
                raise ModelError("A fitted tail has errors of its own; give them with a factor.")
        else:
            check_number("A tail factor", self.method, strict=True)
        for name in ("se", "sigma"):
            if getattr(self, name) is not None:
                check_number(f"The tail's {name}", getattr(self, name))
        check_count("periods", self.periods, 1)
        check_number("periods", self.periods, 1, 1200)
        shaped = self.fit_range is not None or self.attachment_age is not None
        if shaped and self.method not in CURVES:
            raise ModelError("A fitting range and an attachment age go with a tail curve.")
        if self.fit_range is not None:
            if not isinstance(self.fit_range, tuple | list) or len(self.fit_range) != 2:
                raise ModelError(f"fit_range is a first and a last age, not {self.fit_range!r}.")
            object.__setattr__(self, "fit_range", tuple(self.fit_range))


@dataclass(frozen=True, kw_only=True)
class ScheduledTail(Tail):
    """A tail factor with the share of it that is paid in each period after the last age."""

    shares: tuple[float, ...]


TailLike = Tail | float | str | None


def as_tail(tail: TailLike) -> Tail | None:
    if tail is None or tail is False:
        return None
    tail = tail if isinstance(tail, Tail) else Tail(tail)
    return None if tail == Tail(1.0) else tail


class Development(NamedTuple):
    """A method's development factors, with what it knows of their errors, for a tail to continue.

    Parameters
    ----------
    factors : array
        Step by replicate.
    se, sigma : array, optional
        By step, at the fit. A step from C has variance ``sigma^2 |C|^power``.
    power : int
    dispersion : float
        Without sigmas, an increment has this variance for each unit of its mean.
    exact : bool
        Whether the estimation error is that of a product of independent factors, not Mack's.

    Examples
    --------
    >>> gr.Development(np.array([[1.5], [1.1]]), dispersion=20.0).power
    1
    """

    factors: Array
    se: Array | None = None
    sigma: Array | None = None
    power: int = 1
    dispersion: float = 0.0
    exact: bool = False
