"""A made-up file of each awkward kind, read from the command line."""

import pytest

import glmreserve as gr
from tests.data.sheets import FILES, run, total

# The chain ladder on 1000 1800 2150 2300 2350 / 1100 2050 2400 2590 / 1250 2200 2700 / ...
RESERVE = 3090.74


@pytest.fixture(autouse=True)
def _among_the_files(monkeypatch):
    monkeypatch.chdir(FILES)


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("amount_headed_claim.csv --incremental", ""),
        ("bare_matrix.csv --cumulative", ""),
        ("errors_in_future_cells.xlsx --cumulative", ""),
        ("half_years.csv --cumulative", ""),
        ("half_years.csv --cumulative --grain H", ""),
        ("listing_period_numbers.csv --incremental", ""),
        ("monthly_listing.csv --incremental --layout claims --grain M", ""),
        ("no_origin_column.csv --cumulative", ""),
        ("origins_across.csv --incremental", ""),
        ("other_headings.csv --cumulative", ""),
        ("space_separated.txt --cumulative", ""),
        ("transposed_counts.csv --cumulative", ""),
        ("completed_square.csv --cumulative --as-of 2023", ""),
        ("side_by_side.xlsx --cumulative --value paid", ""),
        ("factors_directly_below.csv --cumulative", "A7:E7"),
        ("results_block_below.xlsx --cumulative", "I9:J9, A11:C15"),
        ("side_by_side.xlsx --cumulative", "not H2:M7 ('Incurred')"),
        ("source_list_beside.xlsx --cumulative", "not H1:J16"),
        ("s19.xlsx --incremental", "Row 6, 'Prior'"),
    ],
)
def test_the_reserve_is_found(line, warning):
    row, printed = total(f"fit {line}")
    assert row["reserve"] == pytest.approx(RESERVE, abs=0.005)
    assert warning in printed
    assert printed.count("Warning") == bool(warning)


@pytest.mark.parametrize(
    ("line", "reserve"),
    [
        ("increments_as_cumulative.csv --incremental", 11_214.73),
        ("zero_rows_omitted.csv --incremental --layout claims", 868.72),
    ],
)
def test_other_reserves(line, reserve):
    row, printed = total(f"fit {line}")
    assert (row["reserve"], printed) == (pytest.approx(reserve, abs=0.005), "")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("increments_as_cumulative.csv", "looks incremental"),
        ("completed_square.csv", "nothing left to forecast"),
        ("rows_are_not_origins.csv", "are not periods"),
    ],
)
def test_what_would_give_a_wrong_reserve_warns(name, message):
    assert message in total(f"fit {name} --cumulative")[1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("stray_quote.csv --incremental", "Row 21 has a quotation mark"),
        ("one_odd_age.csv --cumulative", "label 65 is out of step"),
    ],
)
def test_the_fault_is_named(line, message):
    result = run(f"fit {line}")
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.parametrize(
    ("name", "latest", "note"),
    [
        ("loss_run.csv", [90, 100, 70], "snapshots of the claims in 'Claim no'"),
        ("pounds.txt", [2000, 2100, 1500], "amounts in £"),
        ("bare_matrix.csv", [2350, 2590, 2700, 2450, 1420], "columns have no labels"),
        ("no_origin_column.csv", [2350, 2590, 2700, 2450, 1420], "rows have no labels"),
        ("errors_in_future_cells.xlsx", [2350, 2590, 2700, 2450, 1420], "10 errors"),
    ],
)
def test_what_is_assumed_is_noted(name, latest, note):
    tri = gr.read(name, cumulative=True)
    assert tri.latest().tolist() == latest
    assert note in " ".join(tri.notes)


def test_a_square_is_no_surprise_to_a_backtest():
    result = run("backtest completed_square.csv --cumulative --as-of 2023")
    assert (result.exit_code, result.stderr) == (0, "")


@pytest.mark.parametrize(
    ("name", "latest"),
    [
        ("side_by_side.xlsx", [11_510, 16_010]),
        ("source_list_beside.xlsx", [11_510, 11_510]),
        ("monthly_listing.csv --incremental", [11_510]),
        ("origins_across.csv", [11_510]),
    ],
)
def test_inspect_gives_the_command_that_reads_each_table(name, latest):
    lines = run(f"inspect {name}").stdout.splitlines()
    commands = [line.split("glmreserve ")[1] for line in lines if "Command:" in line]
    results = [total(command) for command in commands]
    assert [(row["latest"], printed) for row, printed in results] == [(x, "") for x in latest]


def test_inspect_says_how_a_table_is_read_or_why_it_is_not():
    printed = run("inspect side_by_side.xlsx").stdout
    for part in ("sheet 'Sheet', H2:M7 ('Incurred')", "5, from 2019 to 2023", "16,010.00"):
        assert part in printed
    assert "Refused:  The development label 65" in run("inspect one_odd_age.csv").stdout
    assert run("inspect nowhere.csv").exit_code == 2
