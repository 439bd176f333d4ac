"""What the three kinds of workbook share: choosing sheets, limits, and damage."""

from __future__ import annotations

import contextlib
import importlib
import zipfile
from collections.abc import Iterator, Sequence
from types import ModuleType

from glmreserve.data import limits
from glmreserve.data.parsing.columns import match_name
from glmreserve.errors import DataError, listed, quietly


@contextlib.contextmanager
def opening(kind: str) -> Iterator[None]:
    """Turn a failure to read a workbook into a message."""
    try:
        with quietly():
            yield
    except (DataError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook fails in zip, XML or its library, in any way.
        raise DataError(
            f"The file is not {kind} workbook, or is damaged or protected by a password. Save it "
            "again as plain .xlsx or CSV."
        ) from error


def library(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise DataError(
            "Workbooks in .xls and .ods format need an extra: pip install 'glmreserve[workbooks]'"
        ) from None


def check_unpacked(archive: zipfile.ZipFile) -> None:
    size = sum(part.file_size for part in archive.infolist())
    if size > limits.MAX_WORKBOOK_BYTES:
        raise DataError(
            f"The workbook unpacks to {size / 2**20:,.0f} MiB; the limit is "
            f"{limits.MAX_WORKBOOK_BYTES / 2**20:,.0f}. Save the table as CSV."
        )


def chosen(names: Sequence[str], visible: Sequence[bool], wanted: str | int | None) -> list[int]:
    """Return the position of the sheet wanted, by name or position, or else of each visible one."""
    if wanted is None:
        return [place for place, shown in enumerate(visible) if shown]
    if (name := match_name(wanted, names)) is not None:
        return [names.index(name)]
    if isinstance(wanted, int) and 0 <= wanted < len(names):
        return [wanted]
    raise DataError(f"There is no sheet {wanted!r}; the sheets are {listed(map(repr, names), 20)}.")
