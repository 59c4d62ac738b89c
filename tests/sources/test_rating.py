"""Water levels and rating curves, as users' files hold them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qdesn.errors import QdesnError
from qdesn.sources.rating import Rating, read_rating
from qdesn.sources.river import read_gauge
from qdesn.sources.settings import GaugeSource, RatingSource

pytestmark = pytest.mark.filterwarnings("error::qdesn.errors.QdesnWarning")

RISES = st.lists(st.tuples(st.floats(0.01, 2), st.floats(0.01, 200)), min_size=2, max_size=12)


@given(rises=RISES, datum=st.floats(-50, 3000), flow=st.floats(0.001, 1e5))
def test_a_rating_is_its_own_inverse_and_takes_any_datum(rises, datum, flow):
    stages, flows = np.cumsum(rises, axis=0).T
    rating = Rating(stages, flows)
    moved = Rating(stages + datum, flows)
    assert rating.flow(rating.stage(flow)) == pytest.approx(flow, rel=1e-6)
    assert moved.stage(flow) - datum == pytest.approx(rating.stage(flow), rel=1e-6, abs=1e-6)
    assert rating.stage(1.01 * flow) > rating.stage(flow)
    np.testing.assert_allclose(rating.flow(stages), flows)


def test_a_wide_channel_is_carried_on_exactly():
    stages = np.linspace(1, 3, 21)
    rating = Rating(stages, 10 * stages ** (5 / 3))
    np.testing.assert_allclose(
        rating.flow([-1, 0.5, 6, np.nan]), [0, 10 * 0.5 ** (5 / 3), 10 * 6 ** (5 / 3), np.nan]
    )
    assert rating.is_beyond([9, 11, 70]).tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("stage,discharge\n-0.3048,0\n0.6096,2.8316846592\n", {}),
        ("Q (l/s);W (cm)\n2831,6846592;60,96\n0;-30,48\n0;-40\n", {}),
        ("stage (ft),flow (cfs)\n-1,0\n2,100\n", {}),
        ("a,b\n0,-1\n100,2\n", {"stage_column": "b", "stage_unit": "ft", "unit": "ft3/s"}),
        (
            '# //RATING_INDEP PARAMETER="Gage height (ft)"\n'
            '# //RATING_DEP PARAMETER="Discharge (ft^3/s)"\n'
            "INDEP\tSHIFT\tDEP\tSTOR\n16N\t16N\t16N\t1S\n-1.00\t0.00\t0\t*\n2.00\t0.00\t100\t*\n",
            {"stage_unit": "ft", "unit": "ft3/s"},
        ),
    ],
)
def test_ratings_come_in_any_order_and_unit(write, text, keys):
    file = write(text)
    rating = read_rating(file, RatingSource(file=file, **keys))
    np.testing.assert_allclose(rating, [[-0.3048, 0.6096], [0, 2.8316846592]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stage,discharge\n1,5\n2,4\n3,9\n", "it is 5 at stage 1 and 4 at stage 2. Correct"),
        ("stage,discharge\n1,5\n1,6\n3,9\n", "it is 5 at stage 1 and 6 at stage 1. Correct"),
        ("stage,discharge\n1,-5\n2,4\n", "the flow at stage 1 is -5. Remove"),
        ("stage,discharge\n1,5\n2,5\n", "at least two different flows"),
        ("stage,discharge\n1x?,0\n2,5\n3,9\n4,12\n5,20\n", "line 2: .* is not a number"),
        ("1,0\n2,5\n3,9\n", "found no header"),
        ("stage\n1\n2\n", "needs two columns"),
        ("stage,flow (cfs)\n1,5\n2,9\n", "Set `stage_unit: ft`"),
        ("a,b\n1,5\n2,9\n", "Name it with `stage_column: NAME`"),
    ],
)
def test_a_faulty_rating_is_refused(write, text, message):
    file = write(text)
    with pytest.raises(QdesnError, match=message):
        read_rating(file, RatingSource(file=file))


@pytest.mark.parametrize(
    ("header", "keys", "metres"),
    [
        ("value", {}, 1),
        ("Level m+NAP", {}, 1),
        ("Wasserstand [cm]", {}, 0.01),
        ("gage_height_ft", {}, 0.3048),
        ("value", {"unit": "ft"}, 0.3048),
    ],
)
def test_levels_keep_their_sign_and_come_in_metres(write, header, keys, metres):
    file = write(f"date,{header}\n2024-01-01,-2\n2024-01-02,0\n2024-01-03,1.5\n")
    levels = read_gauge(file, GaugeSource(file=file, quantity="stage", **keys))
    np.testing.assert_allclose(levels, metres * np.array([-2, 0, 1.5]))


def test_levels_and_flows_are_never_taken_for_each_other(write):
    both = write("date,discharge,stage\n2024-01-01,7,-2\n2024-01-02,8,-1\n")
    assert read_gauge(both, GaugeSource(file=both, quantity="stage")).tolist() == [-2, -1]
    with pytest.raises(QdesnError, match="seems to be a flow"):
        read_gauge(both, GaugeSource(file=both, quantity="stage", column="discharge"))
    levels = write("date,level (m)\n2024-01-01,2\n2024-01-02,1\n")
    with pytest.raises(QdesnError, match="takes `quantity: stage`"):
        read_gauge(levels, GaugeSource(file=levels))
    with pytest.raises(QdesnError, match="is in m, but the config says `unit: ft`"):
        read_gauge(levels, GaugeSource(file=levels, quantity="stage", unit="ft"))
