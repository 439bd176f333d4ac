"""Published triangles that ship with the package, and the Schedule P data."""

from __future__ import annotations

from importlib import resources

import pandas as pd

from glmreserve.data.triangle import Triangle
from glmreserve.errors import DataError

__all__ = ["catalog", "load"]

_SOURCES = {
    "taylor_ashe": "Taylor and Ashe (1983), as in table 1 of Mack (1993)",
    "raa": "Reinsurance Association of America (1991), as in Mack (1994)",
    "uk_motor": "Christofides (1997), Claims Reserving Manual, volume 2",
    "mw2008": "Merz and Wüthrich (2008)",
    "quarg_mack": "Quarg and Mack (2004)",
    "lloyds": "Liu and Verrall (2010), scaled Lloyd's market data",
    "schnieper": "Schnieper (1991); exposures confirmed from published reserves",
    "three_triangles": "Martínez-Miranda, Nielsen and Wüthrich (2012)",
}
_INCREMENTAL = ("schnieper", "three_triangles")


def load(name: str) -> Triangle:
    """Return a bundled triangle. `catalog` lists them, with their sources.

    Examples
    --------
    >>> gr.datasets.load("quarg_mack").columns
    ('paid', 'incurred')
    """
    if name not in _SOURCES:
        raise DataError(f"There is no data set {name!r}; choose from {', '.join(_SOURCES)}.")
    with (resources.files("glmreserve.data") / "tables" / f"{name}.csv").open() as file:
        return Triangle(pd.read_csv(file), cumulative=name not in _INCREMENTAL)


def catalog() -> pd.DataFrame:
    """Return the size, columns and published source of each bundled triangle.

    Examples
    --------
    >>> gr.datasets.catalog().loc["raa", "size"]
    '10x10'
    """
    rows = {}
    for name, source in _SOURCES.items():
        triangle = load(name)
        rows[name] = {
            "size": "{}x{}".format(*triangle.shape),
            "columns": ", ".join(triangle.columns),
            "values": "incremental" if name in _INCREMENTAL else "cumulative",
            "source": source,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")
