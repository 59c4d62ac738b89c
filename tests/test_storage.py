import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qdesn.storage import atomic_path, csv_text


@given(
    st.lists(st.tuples(st.text('ab,"\n\r é'), st.floats(-1e9, 1e9) | st.just(np.nan)), min_size=1)
)
def test_csv_reads_back(rows):
    table = pd.DataFrame([("x" + text, value) for text, value in rows], columns=["a,", "b"])
    pd.testing.assert_frame_equal(
        pd.read_csv(io.StringIO(csv_text(table)), dtype={"b": float}), table
    )


def test_text_stays_text_in_a_spreadsheet():
    assert (
        csv_text(pd.DataFrame({"=a": ["=1+1", "ok"], "b": [-1.0, 2]})) == "'=a,b\n'=1+1,-1\nok,2\n"
    )


def test_a_failed_write_leaves_the_old_file(tmp_path):
    target = tmp_path / "result.txt"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(target) as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
