import pandas as pd
import pytest

import glmreserve as gr

COLUMNS = ["line", "claim", "loss", "valued", "paid"]
STAYING = [
    ("motor", 1, "2022-03-01", "2022-12-31", 10),
    ("motor", 1, "2022-03-01", "2023-12-31", 30),
    ("home", 1, "2022-05-01", "2022-12-31", 5),
    ("home", 1, "2022-05-01", "2023-12-31", 8),
]
MOVING = [("motor", 2, "2022-04-01", "2022-12-31", 40), ("home", 2, "2022-04-01", "2023-12-31", 50)]


def book(rows):
    options = {"origin": "loss", "valuation": "valued", "values": "paid", "claim": "claim"}
    frame = pd.DataFrame(rows, columns=COLUMNS)
    return gr.Portfolio.from_claims(frame, by="line", cumulative=True, **options)


def test_segments_may_use_the_same_claim_numbers():
    assert book(STAYING).sum().latest().iloc[0] == 38


def test_a_claim_that_changes_segment_warns():
    with pytest.warns(gr.ReserveWarning, match="row 5 stopped appearing.*counted twice"):
        book(STAYING + MOVING)
