from hypothesis import given
from hypothesis import strategies as st

from bayes_mortality.support.threads import batches


@given(st.integers(0, 50), st.integers(0, 60))
def test_batches_take_each_item_once_and_in_order(count, size):
    taken = [range(part.start, part.stop) for part in batches(count, size)]
    assert [item for part in taken for item in part] == list(range(count))
    assert all(1 <= len(part) <= max(size, 1) for part in taken)
