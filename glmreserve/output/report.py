"""Writing a result to a file."""

from __future__ import annotations

import os
import shutil
import uuid
from dataclasses import replace
from pathlib import Path

from glmreserve.errors import DataError
from glmreserve.output import tables
from glmreserve.output.document import document_of

_SUFFIXES = (".html", ".xlsx", ".csv", ".json")


def report(obj: object, path: str | os.PathLike[str], *, title: str | None = None) -> Path:
    """Write a result as a page, a workbook, CSV or JSON, as the file's suffix says.

    The page is one self-contained file. It opens with the data, the valuation date, the total
    reserve, its range and any warnings. Ultimates, development factors, loss ratios, actual against
    expected and the assumptions follow. Actual against expected costs one more fit of the model.
    The workbook has the result's own tables and the data, JSON those tables, and CSV the main one.
    If the write fails, an existing file stays as it was.

    Parameters
    ----------
    obj : object
        A fit, a simulation, a mapping of those to compare, an aggregate, a back-test or a table.
    path : str or Path
        Ending in .html, .xlsx, .csv or .json.
    title : str, optional
        The heading, such as "Motor, 2024Q4". By default the model's name. CSV has no place for it.

    Returns
    -------
    Path
        The file that was written.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = gr.report(gr.Mack(gr.datasets.load("raa")).fit(), f"{folder}/reserves.csv")
    ...     print(path.read_text().splitlines()[0])
    origin,latest,ultimate,reserve,se,process_se,parameter_se,cv
    """
    path = check_destination(path)
    suffix = path.suffix.lower()
    if not isinstance(title, str | None):
        raise DataError(f"A report's title is text, not {title!r}.")
    document = document_of(obj, whole=suffix != ".csv")
    document = replace(document, title=title or document.title)
    if suffix == ".xlsx":
        content = tables.as_workbook(document)
    elif suffix == ".html":
        from glmreserve.output.page import as_page

        content = as_page(document).encode()
    else:
        content = (tables.as_csv if suffix == ".csv" else tables.as_json)(document).encode()
    _replace(path.resolve(), content)
    return path


def check_destination(path: str | os.PathLike[str]) -> Path:
    target = Path(path).expanduser()
    if target.suffix.lower() not in _SUFFIXES:
        raise DataError(f"A report's name ends in {', '.join(_SUFFIXES)}, not {str(path)!r}.")
    if not target.parent.is_dir():
        raise DataError(f"Cannot write {target}: there is no folder {target.parent}.")
    return target


def _replace(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        draft.unlink(missing_ok=True)
