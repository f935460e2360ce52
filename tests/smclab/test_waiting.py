import pytest

from smclab.waiting import Patience


@pytest.mark.parametrize(
    ("ended_at", "done", "seconds_left", "waits"),
    [
        ("00:00:05", 1, 9.0, True),
        ("00:00:05", 1, 60.0, False),
        ("00:05:00", 1, 60.0, True),
        ("00:05:00", 1, None, False),
        ("00:05:00", 9, 0.0, False),
    ],
)
def test_it_waits_for_ten_seconds_or_a_quarter_of_the_study(ended_at, done, seconds_left, waits):
    times = {"started_at": "2026-01-01T00:00:00Z", "ended_at": f"2026-01-01T{ended_at}Z"}
    status = times | {"tracking": {"done": done, "total": 9, "seconds_left": seconds_left}}
    assert Patience(status).lasts(status) == waits
