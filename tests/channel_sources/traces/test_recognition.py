import gzip
import pickle
import random

import numpy as np
import pytest

from fadecast.controller.basics.errors import InputError
from tests.traces import LONG, LONG_GAINS, by_link, opened, saved

BINARY = {
    **{f"random {seed}": random.Random(seed).randbytes(3000) for seed in range(8)},
    "floats": np.linspace(0, 1, 500).tobytes(),
    "small integers": np.arange(200, dtype="<i2").tobytes(),
    "zeros": gzip.compress(bytes(5000)),
    "pickle": pickle.dumps({"gains": [1.0, 2.0]}),
    "pdf": b"%PDF-1.4\n1 0 obj\n",
}


@pytest.mark.parametrize("content", BINARY.values(), ids=BINARY)
def test_another_binary_file_is_unsupported_and_gets_no_advice_for_text(tmp_path, content):
    with pytest.raises(InputError, match="unsupported binary format") as refusal:
        opened(saved(tmp_path, content))
    assert not any(word in str(refusal.value).partition(": ")[2] for word in ("encoding", "column", "CSV"))


def test_a_table_with_a_hole_of_zeros_is_still_a_table(tmp_path):
    assert by_link(opened(saved(tmp_path, LONG * 9 + "\0" * 99 + "\n" + LONG))) == LONG_GAINS
