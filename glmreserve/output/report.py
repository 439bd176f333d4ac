"""Writing a result to a file."""

from __future__ import annotations

import os
import shutil
import uuid
from pathlib import Path

from glmreserve.errors import DataError
from glmreserve.output import tables
from glmreserve.output.document import document_of

_SUFFIXES = (".html", ".xlsx", ".csv", ".json")


def report(obj: object, path: str | os.PathLike[str]) -> Path:
    """Write a result as a page, a workbook, CSV or JSON, as the file's suffix says.

    The page is self-contained: data, model, conventions, reserves, quantiles, diagnostics, notes,
    seed and version. The workbook has its tables, JSON all but the data, and CSV the main one.
    If the write fails, an existing file stays as it was.

    Parameters
    ----------
    obj : object
        A fit, a simulation, a mapping of those to compare, an aggregate, a back-test or a table.
    path : str or Path
        Ending in .html, .xlsx, .csv or .json.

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
    document = document_of(obj, whole=suffix != ".csv")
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
