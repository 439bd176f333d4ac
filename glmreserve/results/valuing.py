"""The same result valued another way: discounted, or measured from another column."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Self

from glmreserve.data.latest import known_latest
from glmreserve.errors import ModelError
from glmreserve.results.discounting import Rates, described, discounts_at
from glmreserve.results.standpoint import Standpoint


class Valuing:
    """The members of `Reserves` that change its standpoint."""

    _standpoint: Standpoint

    def _seen_from(self, standpoint: Standpoint) -> Self:
        """Return the same result seen as one part, or discounted."""
        other = copy.copy(self)
        vars(other).update(_standpoint=standpoint)
        return other

    def discount(self, rate: Rates, *, timing: str = "middle") -> Self:
        """Return the same result with every payment at its present value.

        Parameters
        ----------
        rate : float, list or mapping
            An annual rate, spot rates for years 1, 2, ..., or spot rates by term in years.
            A curve is linear between its terms and flat beyond them.
        timing : {"middle", "start", "end"}
            When, within its period, a payment is made.

        Returns
        -------
        The same kind of result
            Its reserves, errors and cash flows are present values at the valuation.

        Examples
        --------
        >>> res = gr.Mack(gr.datasets.load("uk_motor")).fit()
        >>> round(res.discount(0.03).total["reserve"])
        27294
        """
        own = self._standpoint
        if own.discounts is not None:
            raise ModelError("This result is already discounted; discount the original.")
        seen = replace(own, discounts=discounts_at(rate, timing, own.method.triangle.end))
        return self._seen_from(replace(seen, discounting=described(rate, timing)))

    def against(self, column: str) -> Self:
        """Return the same ultimates, with the reserve measured from another column.

        A reserve from incurred claims is IBNR. Against paid it is all that is unpaid: ultimate less
        paid. Up to the last age it then falls due on the chain ladder's pattern of that column.

        Parameters
        ----------
        column : str
            The column whose latest values are taken from the ultimates, such as "paid".

        Returns
        -------
        The same kind of result
            Its `latest` is that column's.

        Examples
        --------
        >>> res = gr.Mack(gr.datasets.load("quarg_mack"), "incurred").fit()
        >>> round(res.total["reserve"]), round(res.against("paid").total["reserve"])
        (3377, 7546)
        """
        own = self._whole_ultimates("against")
        column = own.method.triangle.column(column)
        known_latest(own.method.triangle, column)
        if own.scaling is not None:
            raise ModelError("Use against before scale_to, so that the selection has one meaning.")
        is_own = column == replace(own, against=None).measured_from
        return self._seen_from(replace(own, against=None if is_own else column))

    def _whole_ultimates(self, asked: str) -> Standpoint:
        own = self._standpoint
        if own.discounts is not None or own.measured_from is None:
            raise ModelError(f"{asked} needs whole ultimates: use it before a discount or a part.")
        return own

    def _discount_notes(self) -> list[str]:
        if self._standpoint.discounts is None:
            return []
        notes = ["The ultimate is the latest value plus the discounted reserve."]
        method, part = self._standpoint.method, self._standpoint.part
        tail = method.model.tail
        if tail is not None and not isinstance(tail.method, str):
            notes.append(
                "A tail factor is discounted as one payment after the last age, which "
                "overstates a long one. A curve is paid period by period."
            )
        elif tail is not None and tail.method != "formula":
            notes.append("The tail is paid period by period, in the shares of the fitted curve.")
        if part in method.paid_like:
            notes.append(
                f"The {part} part is paid on the timing of the {method.paid_like[part]} part, and "
                "in the coming period where that expects no payment."
            )
        return notes
