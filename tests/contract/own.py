"""Models as users write them: from today's manual, and as subclasses of `gr.Fit`."""

import numpy as np
import pandas as pd
import statsmodels.api as sm

import glmreserve as gr
from tests.manual import ROOT, blocks
from tests.support import load

_names = {"__name__": __name__}
_manual = blocks(ROOT / "docs" / "guide" / "own-model.md", "python")
exec(_manual[0], _names)
exec(_manual[2].split("\n\n\ntable =")[0], _names)
exec(blocks(ROOT / "tests" / "release" / "manual" / "architecture.txt", "python")[0], _names)
Links, ChainLadder = _names["Links"], _names["ChainLadder"]
Shares, LogAdditive = _names["Shares"], _names["LogAdditive"]
Additive, AdditiveFit = _names["Additive"], _names["AdditiveFit"]

EXPOSURE = np.linspace(14_000, 24_000, 7)
EXPOSED = gr.Triangle.from_wide(
    load("uk_motor").to_wide(cumulative=False), cumulative=False, exposure=EXPOSURE, name="paid"
)


class OldMack(gr.Model):
    """It projects cell by cell from the triangle's latest values."""

    def fit(self):
        mack = gr.Mack(self.triangle).fit()
        own = mack.samples[self.value]
        fields = ("column", "cells", "response", "mean", "variance", "scale", "design", "groups")
        sample = gr.Sample(**{name: getattr(own, name) for name in fields}, cumulative=True)
        estimates = {name: mack.factors[name] for name in ("factor", "sigma")}
        return OldMackFit(self, samples={"paid": sample}, regressions={}, estimates=estimates)


class OldMackFit(gr.Fit):
    def refit(self, data):
        sample = self.samples["paid"]
        at_age = np.eye(sample.groups.max() + 1)[sample.groups].T
        return {"factor": at_age @ data.response("paid") / (at_age @ sample.variance)[:, None]}

    def project(self, params, noise):
        reached, rows = list(self.triangle.latest()), []
        for origin, dev in zip(self.future.origin, self.future.dev):
            before = reached[origin]
            mean = params["factor"][[dev - 1]] * before
            reached[origin] = noise(mean, params["sigma"][[dev - 1]] ** 2 * np.abs(before))
            rows.append(reached[origin] - before)
        return np.vstack(rows)


class OldLog(gr.Model):
    transform = None

    def fit(self):
        paid = self.triangle.to_array(cumulative=False)
        cells = self.triangle.cells(~np.isnan(paid))
        ols = sm.OLS(np.log(cells.of(paid)), two_way(cells)).fit()
        sample = gr.Sample(
            column=self.value,
            cells=cells,
            response=ols.model.endog,
            mean=ols.fittedvalues,
            variance=1.0,
            scale=ols.scale,
            design=ols.model.exog,
            transform=self.transform,
        )
        estimates = {"beta": pd.Series(ols.params), "sigma2": ols.scale}
        return OldLogFit(self, samples={"paid": sample}, regressions={}, estimates=estimates)


class DeclaredLog(OldLog):
    transform = "log"


class OldLogFit(gr.Fit):
    process_law = "normal"

    def refit(self, data):
        return {"beta": np.linalg.pinv(self.samples["paid"].design) @ data.response("paid")}

    def project(self, params, noise):
        mean = np.exp(two_way(self.future) @ params["beta"] + params["sigma2"] / 2)
        return noise(mean, mean**2 * np.expm1(params["sigma2"]))


def two_way(cells):
    origins, ages = cells.grid.shape
    return np.c_[np.eye(origins)[cells.origin], np.eye(ages)[cells.dev, 1:]]
