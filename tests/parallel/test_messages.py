"""Values survive being cut into pieces. tests/mpi sends them between real ranks."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcring.parallel.messages import PIECE, Message


@settings(derandomize=True, deadline=None, max_examples=40)
@given(sizes=st.lists(st.sampled_from([0, 3, 2048, 2049, PIECE // 8, PIECE // 8 + 1, 300_000]), max_size=4))
def test_a_message_is_put_together_again(sizes):
    arrays = [np.arange(3.0 * size).reshape(-1, 3) for size in sizes]
    value = [*arrays, *(each.T for each in arrays), *(each[::2, 1] for each in arrays)]
    sent = Message.of((value, "x" * sum(sizes)))
    received = Message.announced_by(sent.head)
    for piece, place in zip(sent.pieces(), received.pieces(), strict=True):
        assert len(piece) <= PIECE
        place[:] = piece
    found, text = received.value()
    assert len(text) == sum(sizes)
    assert all(np.array_equal(a, b) and a.flags.writeable for a, b in zip(found, value, strict=True))
