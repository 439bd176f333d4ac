"""Correlation among cells: a working correlation for a GEE, and a copula for the bootstrap."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import sparse

from glmreserve.arrays import Array, divide, summing
from glmreserve.data.grid import Cells
from glmreserve.errors import ModelError, check_number
from glmreserve.regression.operators import Operator

LARGEST_RHO = 0.95
_SMALLEST_EIGENVALUE = 1e-8


class Structure:
    """A correlation matrix for any set of cells. `cluster` names what separates the blocks."""

    cluster: ClassVar[str | None] = None

    @property
    def is_open(self) -> bool:
        """Whether something is left to estimate."""
        return False

    def block(self, cells: Cells) -> Array:
        """Return the correlation matrix of one cluster's cells."""
        raise NotImplementedError

    def estimated(self, cells: Cells, residuals: Array) -> tuple[Structure, bool]:
        """Return the structure that the residuals suggest, and whether it had to be bounded."""
        return self, False

    def clusters(self, cells: Cells) -> Array:
        if self.cluster is None:
            return np.zeros(len(cells), dtype=int)
        return np.unique(cells.group(self.cluster), return_inverse=True)[1]

    def power(self, cells: Cells, exponent: float) -> Operator:
        """Return the matrix to a power: 1 multiplies, -1 solves and 0.5 draws."""
        cluster = self.clusters(cells)
        order = np.argsort(cluster, kind="stable")
        members = np.split(order, np.cumsum(np.bincount(cluster))[:-1])
        blocks = [self._raised(self.block(cells[rows]), exponent) for rows in members]
        tidy = [sparse.csr_array(np.where(np.abs(block) > 1e-13, block, 0)) for block in blocks]
        back = np.argsort(order)
        return Operator(sparse.csr_array(sparse.block_diag(tidy))[back][:, back])

    def log_determinant(self, cells: Cells) -> float:
        cluster = self.clusters(cells)
        blocks = (self.block(cells[cluster == k]) for k in range(cluster.max() + 1))
        return float(sum(np.linalg.slogdet(block)[1] for block in blocks))

    def _raised(self, matrix: Array, exponent: float) -> Array:
        values, vectors = np.linalg.eigh(matrix)
        self._check_positive(values.min(initial=1))
        return (vectors * values**exponent) @ vectors.T

    def _check_positive(self, eigenvalue: float) -> None:
        if eigenvalue < _SMALLEST_EIGENVALUE:
            raise ModelError(
                f"{self!r} is not positive definite on these cells: it has an eigenvalue of "
                f"{eigenvalue:.3g}. Use correlations nearer to zero."
            )


@dataclass(frozen=True)
class Independence(Structure):
    """No correlation. A GEE with it is the GLM, with origins as clusters.

    Examples
    --------
    >>> tri = gr.datasets.load("uk_motor")
    >>> res = gr.GEE("paid ~ C(origin) + C(dev)", tri, correlation=gr.Independence()).fit()
    >>> round(res.total["se"])
    1708
    """

    cluster: ClassVar[str | None] = "origin"

    def power(self, cells: Cells, exponent: float) -> Operator:
        return Operator(sparse.eye_array(len(cells), format="csr"))

    def block(self, cells: Cells) -> Array:
        return np.eye(len(cells))


@dataclass(frozen=True)
class OneParameter(Structure):
    """A structure in which each correlated pair of cells has correlation rho^k, for some k."""

    rho: float | None = None

    def __post_init__(self) -> None:
        if self.rho is not None:
            check_number("rho", self.rho, -1, 1, strict=True)

    @property
    def is_open(self) -> bool:
        return self.rho is None

    @property
    def _rho(self) -> float:
        assert self.rho is not None
        return self.rho

    def lowest(self, cells: Cells) -> float:
        """Return the lowest estimate allowed, a little inside the positive definite range."""
        largest = np.bincount(self.clusters(cells)).max()
        return round(-LARGEST_RHO / max(largest - 1, 1), 4)

    def products(self, cells: Cells, values: Array) -> Array:
        """Return, for k = 1, 2, ..., the sum of products over the pairs correlated as rho^k."""
        cluster = self.clusters(cells)
        sums = summing(cluster, cluster.max() + 1) @ values
        return ((sums**2).sum(axis=0) - (values**2).sum(axis=0))[None] / 2

    def moments(self, cells: Cells, residuals: Array) -> tuple[Array, Array]:
        """Return the pair products of residuals scaled to mean square 1, and the pair counts."""
        scaled = divide(residuals, np.sqrt((residuals**2).mean(axis=0)))
        return self.products(cells, scaled), self.products(cells, np.ones((len(cells), 1)))

    def estimated(self, cells: Cells, residuals: Array) -> tuple[Structure, bool]:
        products, pairs = self.moments(cells, residuals[:, None])
        if not pairs.any():
            raise ModelError(f"{self!r} correlates no two of these cells; give rho a value.")
        free = float(least_squares_rho(products, pairs)[0])
        rho = float(np.clip(free, self.lowest(cells), LARGEST_RHO))
        return replace(self, rho=rho), rho != free


def least_squares_rho(products: Array, pairs: Array) -> Array:
    """Return the rho whose powers are nearest to the pair products, for each column."""
    if len(products) == 1:
        return divide(products[0], pairs[0])
    k = np.arange(1, len(products) + 1)[:, None]
    grid = np.linspace(-0.99, 0.99, 199)
    loss = (pairs * grid ** (2 * k)).sum(axis=0)[:, None] - 2 * (grid**k).T @ products
    rho = grid[loss.argmin(axis=0)]
    for _ in range(8):
        slope = k * rho ** (k - 1)
        gap, bend = products - pairs * rho**k, k * (k - 1) * rho ** np.maximum(k - 2, 0)
        step = divide(
            (slope * gap).sum(axis=0), np.abs((pairs * slope**2 - bend * gap).sum(axis=0))
        )
        rho = np.clip(rho + np.clip(step, -0.01, 0.01), -0.99, 0.99)
    return rho


class _SharedFactor(OneParameter):
    """One factor for each group of cells, plus noise; no cells-by-cells matrix is formed."""

    axis: ClassVar[str]

    def factors(self, positions: Array) -> Array:
        return np.eye(len(positions))

    def log_determinant(self, cells: Cells) -> float:
        positions, size = np.unique(cells.group(self.axis), return_counts=True)
        ratio = self._rho / (1 - self._rho) * size * self.factors(positions)
        return float(
            len(cells) * np.log1p(-self._rho) + np.linalg.slogdet(np.eye(len(size)) + ratio)[1]
        )

    def power(self, cells: Cells, exponent: float) -> Operator:
        positions, group, size = np.unique(
            cells.group(self.axis), return_inverse=True, return_counts=True
        )
        noise, root = 1 - self._rho, np.sqrt(np.outer(size, size))
        self._check_positive(noise)
        identity = np.eye(len(size))
        means = self._raised(
            noise * identity + self._rho * root * self.factors(positions), exponent
        )
        return Operator(
            sparse.eye_array(len(cells), format="csr") * noise**exponent,
            summing(group, len(size)),
            (means - noise**exponent * identity) / root,
        )


class CalendarAR1(_SharedFactor):
    r"""Correlation :math:`\rho^{1+k}` between two cells that are k diagonals apart.

    Parameters
    ----------
    rho : float, optional
        From 0 up to 1. If left out, it is estimated.

    References
    ----------
    Clark and Ding (2022), Making bootstrap reserve ranges more realistic, Casualty Loss Reserve
    Seminar.

    Examples
    --------
    >>> res = gr.ODP(gr.datasets.load("taylor_ashe")).fit()
    >>> round(res.prediction_error(gr.CalendarAR1(0.25))["se"])
    4800333
    """

    axis = "calendar"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rho is not None and self.rho < 0:
            raise ModelError(f"CalendarAR1 needs a rho from 0 up to 1, not {self.rho!r}.")

    def lowest(self, cells: Cells) -> float:
        return 0.0

    def factors(self, positions: Array) -> Array:
        return self._rho ** np.abs(positions[:, None] - positions)

    def products(self, cells: Cells, values: Array) -> Array:
        period = cells.position("calendar") - 1
        sums = summing(period, period.max() + 1) @ values
        products = np.array([(sums[k:] * sums[: len(sums) - k]).sum(0) for k in range(len(sums))])
        products[0] = (products[0] - (values**2).sum(axis=0)) / 2
        return products


class CalendarExchangeable(_SharedFactor):
    """Correlation rho between two cells of one diagonal, and none between diagonals.

    Parameters
    ----------
    rho : float, optional
        If left out, it is estimated.

    Examples
    --------
    >>> gr.CalendarExchangeable(0.3)
    CalendarExchangeable(rho=0.3)
    """

    axis = cluster = "calendar"


class OriginExchangeable(_SharedFactor):
    """Correlation rho between two cells of one origin, and none between origins.

    Parameters
    ----------
    rho : float, optional
        If left out, it is estimated.

    Examples
    --------
    >>> gr.OriginExchangeable(0.3)
    OriginExchangeable(rho=0.3)
    """

    axis = cluster = "origin"


class SegmentExchangeable(_SharedFactor):
    """Correlation rho between the segments of a portfolio, in the same origin and age.

    Parameters
    ----------
    rho : float, optional
        If left out, it is estimated.

    Examples
    --------
    >>> tri = gr.datasets.load("uk_motor")
    >>> other = gr.ODP(tri).fit().simulate(rng=1)
    >>> book = gr.Portfolio.from_triangles({"a": tri, "b": other}, by="line")
    >>> res = gr.GLM("paid ~ C(line):C(origin) + C(dev)", book).fit()
    >>> bool(res.prediction_error(gr.SegmentExchangeable(0.5))["se"] > res.total["se"])
    True
    """

    axis = cluster = "cell"

    def power(self, cells: Cells, exponent: float) -> Operator:
        if cells.grid.segments is None:
            raise ModelError(
                "SegmentExchangeable is for a GLM or GEE that is fitted to a portfolio. For "
                "separate fits, use gr.aggregate."
            )
        return super().power(cells, exponent)


class OriginAR1(OneParameter):
    r"""Correlation :math:`\rho^k` between two cells of one origin that are k ages apart.

    Parameters
    ----------
    rho : float, optional
        If left out, it is estimated.

    Examples
    --------
    >>> gr.OriginAR1()
    OriginAR1(rho=None)
    """

    cluster = "origin"

    def lowest(self, cells: Cells) -> float:
        return -LARGEST_RHO

    def block(self, cells: Cells) -> Array:
        dev = cells.position("dev")
        return self._rho ** np.abs(dev[:, None] - dev)

    def products(self, cells: Cells, values: Array) -> Array:
        dev = cells.position("dev") - 1
        table = np.zeros((dev.max() + 2, cells.origin.max() + 1, values.shape[1]))
        table[dev, cells.origin] = values
        lags = range(1, len(table))
        return np.array([np.einsum("jib,jib->b", table[k:], table[:-k]) for k in lags])
