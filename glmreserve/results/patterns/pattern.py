"""A development pattern, as the user gives it and reads it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from glmreserve.data.triangle import Triangle
from glmreserve.errors import ModelError, listed
from glmreserve.regression.factors import factors_between
from glmreserve.regression.tails.curve import Tail
from glmreserve.results.patterns import ages as axis
from glmreserve.results.patterns.steps import (
    ByAge,
    Steps,
    by_age,
    by_step,
    even_step,
    own_ages,
    rising_months,
    stated,
    tail_factor,
)


class Pattern:
    r"""How an origin develops: a factor for each step, and a tail. Immutable.

    .. math:: F_j = f_j f_{j+1} \cdots f_n \times \text{tail}, \quad q_j = 1 / F_j

    Every fit has one, as ``res.pattern``. `ChainLadder`, `BornhuetterFerguson`, `Benktander`,
    `CapeCod` and `ExpectedLoss` take one as ``pattern=``.

    Parameters
    ----------
    factors : mapping or Series
        By the age at which each step starts, in the triangle's dev labels and evenly spaced.
    tail : float or Tail
        The factor from the end of the last step to ultimate. A `Tail` can give it an error.
    se : mapping or Series, optional
        The factors' standard errors, which are taken as independent.
    grain : {"Y", "H", "Q", "M"}, optional
        The length of the origins that the pattern describes, if it is not the triangle's.

    Examples
    --------
    >>> pattern = gr.Pattern({12: 1.5, 24: 1.1}, tail=1.02)
    >>> pattern.cumulative.round(3).to_dict()
    {12: 1.683, 24: 1.122, 36: 1.02}
    """

    _steps: Steps

    def __init__(
        self,
        factors: ByAge,
        *,
        tail: float | Tail = 1.0,
        se: ByAge | None = None,
        grain: str | None = None,
    ) -> None:
        given = by_age(factors, "factor")
        starts = given.index
        open_ended = len(starts) == 1 or not axis.are_numbers(starts)
        last = f"{starts[-1]}+1" if open_ended else starts[-1] + even_step(starts)
        labels = pd.Index([*starts, last], name="dev")
        steps = stated(labels, given.to_numpy(), tail, se, grain)
        self._steps = replace(steps, open_ended=open_ended)

    @classmethod
    def from_cumulative(
        cls, factors: ByAge, *, se: ByAge | None = None, grain: str | None = None
    ) -> Pattern:
        """Build a pattern from the factor to ultimate at each age. The last one is the tail.

        Parameters
        ----------
        factors : mapping or Series
        se : mapping or Series, optional
            The standard errors of the single steps' factors.
        grain : {"Y", "H", "Q", "M"}, optional
            The length of the origins that the pattern describes, if it is not the triangle's.

        Returns
        -------
        Pattern

        Examples
        --------
        >>> gr.Pattern.from_cumulative({12: 2.5, 24: 1.25, 36: 1.0}).factors.to_dict()
        {12: 2.0, 24: 1.25}
        """
        return _from_developed(1 / by_age(factors, "cumulative factor"), se, grain)

    @classmethod
    def from_shares(
        cls, shares: ByAge, *, se: ByAge | None = None, grain: str | None = None
    ) -> Pattern:
        """Build a pattern from the share of the ultimate that has developed by each age.

        Parameters
        ----------
        shares : mapping or Series
            Running totals, as fractions. What the last one leaves is the tail.
        se : mapping or Series, optional
            The standard errors of the single steps' factors.
        grain : {"Y", "H", "Q", "M"}, optional
            The length of the origins that the pattern describes, if it is not the triangle's.

        Returns
        -------
        Pattern

        Examples
        --------
        >>> gr.Pattern.from_shares({12: 0.4, 24: 0.8}).tail
        1.25
        """
        given = by_age(shares, "share", positive=False)
        if given.max() > 5:
            raise ModelError(f"Shares are fractions, so {given.max():g}% is {given.max() / 100:g}.")
        if given.iloc[-1] < given.max() / 2 or not given.iloc[-1]:
            raise ModelError(
                "Shares are running totals that rise towards 1, and these end at "
                f"{given.iloc[-1]:g}. If they are each period's own, add them up first."
            )
        return _from_developed(given, se, grain)

    @property
    def factors(self) -> pd.Series:
        """Each step's factor, by the age at which it starts. From nothing it is infinite."""
        return pd.Series(self._steps.factors, self._steps.labels[:-1], name="factor", copy=True)

    @property
    def se(self) -> pd.Series:
        """The factors' standard errors, NaN where there is none."""
        return pd.Series(self._steps.se, self._steps.labels[:-1], name="se", copy=True)

    @property
    def tail(self) -> float:
        """The factor from the last age to ultimate."""
        return float(self._steps.tail.method)

    @property
    def shares(self) -> pd.Series:
        """The share of the ultimate that has developed by each age."""
        steps = self._steps
        return pd.Series(steps.shares(steps.factors[:, None])[:, 0], steps.labels, name="share")

    @property
    def cumulative(self) -> pd.Series:
        """The factor from each age to ultimate."""
        return (1 / self.shares).rename("cumulative")

    def table(self) -> pd.DataFrame:
        """Return a row for each age. The factor of the last one is the tail.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> gr.Pattern({12: 1.5, 24: 1.1}).table().columns.tolist()
        ['factor', 'se', 'cumulative', 'share']
        """
        steps = self._steps
        columns = {
            "factor": np.r_[steps.factors, self.tail],
            "se": np.r_[steps.se, steps.tail.se or np.nan],
            "cumulative": self.cumulative.to_numpy(),
            "share": self.shares.to_numpy(),
        }
        return pd.DataFrame(columns, steps.labels)

    def select(self, factors: ByAge | None = None, *, tail: float | Tail | None = None) -> Pattern:
        """Return the pattern with some factors, or the tail, replaced by ones taken as known.

        Parameters
        ----------
        factors : mapping or Series, optional
            By the age at which each step starts.
        tail : float or Tail, optional

        Returns
        -------
        Pattern

        Examples
        --------
        >>> gr.Pattern({12: 1.5, 24: 1.1}).select({24: 1.2}, tail=1.05).factors.to_dict()
        {12: 1.5, 24: 1.2}
        """
        steps = self._steps
        if tail is not None:
            steps = replace(steps, tail=tail_factor(tail), curve=None)
        if factors is not None:
            chosen = by_step(by_age(factors, "factor"), steps.labels)
            values, se = steps.factors.copy(), steps.se.copy()
            values[list(chosen)] = list(chosen.values())
            se[list(chosen)] = np.nan
            selected = {**steps.selected, **chosen}
            steps = replace(steps, factors=values, se=se, selected=selected, curve=None)
        return pattern_with(steps)

    def interpolate(self, ages: Triangle | Sequence[float]) -> Pattern:
        """Return the pattern at other ages, as plain numbers with no errors.

        A model interpolates by itself, and keeps the errors, so this is for reading the result.

        Parameters
        ----------
        ages : Triangle or list of float
            A triangle's ages, or ages in months. For the latter a given pattern must be keyed in
            months too, and unless it has a `grain` its origins are as long as its last step.

        Returns
        -------
        Pattern

        Examples
        --------
        >>> annual = gr.Pattern.from_shares({12: 0.4, 24: 0.8, 36: 1.0})
        >>> annual.interpolate([6, 18, 30]).shares.round(3).tolist()
        [0.1, 0.6, 0.9]
        """
        steps = self._steps
        if isinstance(ages, Triangle):
            known, wanted, labels = steps.ages_on(ages.grid), axis.ages_of(ages.grid), ages.devs
        else:
            known, labels = own_ages(steps), rising_months(ages)
            wanted = axis.Ages(labels.to_numpy(float), known.origin_months)
        axis.check_reach(known, wanted)
        shares = axis.interpolated(steps.shares(steps.factors[:, None]), known, wanted)
        moved = steps_of(_from_developed(pd.Series(shares[:, 0], labels), None, None))
        return pattern_with(
            replace(moved, months=wanted.months, origin_months=wanted.origin_months)
        )

    def __repr__(self) -> str:
        steps = self._steps
        if steps.source is not None:
            chosen = f", {len(steps.selected)} selected" * bool(steps.selected)
            return f"Pattern(from {type(steps.source).__name__}{chosen}, tail={self.tail:.6g})"
        factors = listed(f"{age}: {factor:.6g}" for age, factor in self.factors.items())
        return f"Pattern({{{factors}}}, tail={self.tail:.6g})"

    def _repr_html_(self) -> str:
        return self.table().to_html(na_rep="")


def pattern_with(steps: Steps) -> Pattern:
    pattern = Pattern.__new__(Pattern)
    vars(pattern).update(_steps=steps)
    return pattern


def steps_of(pattern: Pattern) -> Steps:
    return pattern._steps  # noqa: SLF001 - the class is this module's own


def _from_developed(shares: pd.Series, se: ByAge | None, grain: str | None) -> Pattern:
    factors = factors_between(shares.to_numpy()[:, None])[:, 0]
    if not shares.iloc[-1] or not factors.all():
        raise ModelError(f"The share developed is zero at dev {shares.index[shares == 0][-1]}.")
    return pattern_with(stated(shares.index, factors, float(1 / shares.iloc[-1]), se, grain))
