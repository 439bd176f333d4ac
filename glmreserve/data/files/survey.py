"""Every table of a file, with the options that read it and what they give."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from glmreserve.data.advice import UnsettledError
from glmreserve.data.files.finding.blocks import Block
from glmreserve.data.files.finding.choice import search
from glmreserve.data.files.formats.source import Source
from glmreserve.data.files.loading import Loaded, load
from glmreserve.data.files.request import Request
from glmreserve.errors import DataError, collected

_MOST_ADVICE = 6


@dataclass(frozen=True)
class Trial:
    """An attempt to read one table, in which each message's first advice was followed.

    `options` are those to add to the request. `choices` are the messages, each with the options
    taken from it. The attempt ends with the data `loaded`, or else with a `failure`.
    """

    block: Block | None
    options: Mapping[str, object]
    choices: Sequence[UnsettledError]
    loaded: Loaded | None = None
    warnings: Sequence[str] = ()
    failure: str = ""


def survey(source: Source, request: Request) -> Iterator[Trial]:
    """Yield a trial of each table; or one of the whole file, if it shows none or one is named."""
    searched = [] if request.range is not None else search(source, request)
    searched = [found for found in searched if found.blocks]
    if not searched:
        yield _trial(source, request, None, {})
    for found in searched:
        for block in found.blocks:
            options: dict[str, object] = {"sheet": found.sheet.name} if searched[1:] else {}
            if found.blocks[1:]:
                options["range"] = str(block.area)
            yield _trial(source, request, block, options)


def _trial(
    source: Source, request: Request, block: Block | None, options: dict[str, object]
) -> Trial:
    choices: list[UnsettledError] = []
    while True:
        try:
            with collected() as warnings:
                loaded = load(source, replace(request, **options))  # type: ignore[arg-type]
            return Trial(block, options, choices, loaded, warnings)
        except DataError as error:
            advice = error.options if isinstance(error, UnsettledError) else {}
            if options | advice == options or len(choices) == _MOST_ADVICE:
                return Trial(block, options, choices, failure=str(error))
            choices.append(UnsettledError(str(error), advice))
            options = options | advice
