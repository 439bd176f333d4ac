"""statsmodels' results for a regression with one row, whose sigma comes from elsewhere."""

from __future__ import annotations

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.regression.linear_model import RegressionResults


class SingleRowResults(RegressionResults):
    """With no degree of freedom there is no measure of fit, and no test of the residuals."""

    rsquared_adj = fvalue = f_pvalue = np.nan

    def summary(
        self, yname: str | None = None, xname: list[str] | None = None, *, alpha: float = 0.05
    ) -> Summary:
        summary = Summary()
        summary.add_table_params(self, yname=yname, xname=xname, alpha=alpha, use_t=False)
        summary.add_extra_txt(
            [
                "This regression has no residual degree of freedom. Its standard errors take "
                f"sigma as {np.sqrt(self.scale):.6g}, from last_sigma."
            ]
        )
        return summary
