"""Programs written against a release keep working, and keep their numbers unless those were wrong.

The files beside this one were recorded from the release. Never record them again to pass.
"""

import json

import pytest

from tests.manual import run_examples
from tests.release import record
from tests.release.corrected import correction
from tests.support import close, doubts_allowed


def recorded(name):
    return json.loads((record.FOLDER / name).read_text())


def test_every_released_member_takes_its_released_arguments():
    subjects = record.subjects()
    for key, released in recorded("interface.json").items():
        title, name = key.split(": ")
        today = record.signature(getattr(subjects[title], name))
        if released is None:
            continue
        by_name = {own[0]: own for own in today}
        for place, (argument, kind, default) in enumerate(released):
            assert argument in by_name, f"{key} has lost {argument}"
            assert default in (None, by_name[argument][2]), f"{key} has a new default {argument}"
            if kind != "KEYWORD_ONLY":
                assert today[place][:2] == [argument, kind], f"{key} has moved {argument}"
        known = {own[0] for own in released}
        assert all(own[2] is not None for own in today if own[0] not in known), key


def test_every_released_flag_remains():
    today = record.flags()
    for command, released in recorded("flags.json").items():
        assert set(released) <= set(today[command])


@pytest.mark.parametrize("page", sorted(record.FOLDER.glob("manual/*")), ids=lambda page: page.stem)
def test_the_released_manual_still_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with doubts_allowed():
        run_examples(page)


@pytest.mark.parametrize("model", record.MODELS)
def test_seeded_results_are_those_of_the_release(model):
    results = recorded("results.json")
    for run in record.RUNS:
        released = results[f"{model}: {run}"]
        if released is None or correction(model, run):
            continue
        try:
            close(record.result(model, run), released, rtol=1e-6)
        except AssertionError as error:
            raise AssertionError(f"The {run} run has changed. {error}") from None
