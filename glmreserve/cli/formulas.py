"""From the flags of a formula model to its options."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

import glmreserve as gr
from glmreserve.cli.given import Given
from glmreserve.cli.options import LINKS
from glmreserve.errors import Notes

if TYPE_CHECKING:
    from glmreserve.regression.families.choice import FamilyLike


def formula_options(given: Given, *, system: bool) -> dict[str, object]:
    options: dict[str, object] = {}
    for name, texts in (("formula", given.get("formula")), ("weights", given.get("weights"))):
        if texts and len(texts) > 1 and not system:
            Notes().warn(f"Only the last --{name} is used; several are for --model wls.")
        if texts:
            options[name] = list(texts) if system and len(texts) > 1 else texts[-1]
    if {"family", "power", "link"} & set(given):
        options["family"] = _family(given)
    if "covariance" in given:
        options["covariance"] = given["covariance"].replace("-", "_")
    if "covariates" in given:
        from glmreserve.data.files.covariates import read_covariates
        from glmreserve.data.files.formats.source import Source

        source = Source(given["covariates"], given.get("encoding"))
        options["covariates"] = read_covariates(source, given.get("decimal"))
        for note in source.notes:
            Notes().warn(f"In the covariates: {note}")
    return options


def _family(given: Given) -> FamilyLike:
    family: FamilyLike = given.get("family", "odp").replace("-", "_")
    if "power" in given:
        if given.get("family", "tweedie") != "tweedie":
            raise click.UsageError("--power goes with --family tweedie.")
        family = gr.Tweedie(given["power"])
    if "link" not in given or (given["link"] == "log" and family != "lognormal"):
        return family
    from statsmodels.genmod import families

    link = getattr(families.links, LINKS[given["link"]])()
    if "power" in given:
        return families.Tweedie(link, given["power"], check_link=False)
    kinds = {"odp": families.Poisson, "gamma": families.Gamma, "gaussian": families.Gaussian}
    if family not in kinds:
        raise click.UsageError("--link goes with --family odp, gamma or gaussian, or with --power.")
    return kinds[family](link, check_link=False)
