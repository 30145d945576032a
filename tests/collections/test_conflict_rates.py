from tests.benchmarks.conflict_rates import WORKLOADS, ObjdbCollections, Zodb, cell, measure
from tests.benchmarks.effort import FULL
from tests.documentation import PROJECT


def test_the_manual_gives_the_rate_that_is_measured_for_bookings():
    booking = WORKLOADS[-1]
    rate, overlaps = measure(ObjdbCollections, booking, FULL.waves)
    assert overlaps == 0
    assert f"| {booking.title} | {cell(rate, overlaps)} |" in (
        (PROJECT / "docs/performance.md").read_text()
    )


def test_the_measurement_sees_double_bookings_where_they_happen():
    assert measure(Zodb, WORKLOADS[-1], waves=20)[1] > 0
