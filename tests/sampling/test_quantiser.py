import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from subnyq.sampling import quantiser


@given(st.integers(0, 2**32 - 1), st.integers(1, 20), st.integers(0, 17))
def test_fields_fit_their_widths_and_survive_packing(seed, rows, size):
    random = np.random.default_rng(seed)
    matrix = quantiser.integer_rows(random.normal(size=(rows, 32)))
    widths = random.integers(2, 17, rows)
    codes = random.integers(-(2**size), 2**size + 1, (5, 32)).astype(float)
    fields = quantiser.quantise(codes, matrix, widths)
    packed = quantiser.pack(fields, widths)
    assert packed.shape == (5, -(-(31 + widths.sum()) // 8))
    np.testing.assert_array_equal(quantiser.unpack(packed, widths), fields)
    measured = quantiser.dequantise(fields, 32)
    exact = codes @ matrix.T
    np.testing.assert_allclose(measured[:, 0], codes.mean(axis=1), rtol=1e-5)
    step = np.abs(exact / (2.0 ** (widths - 1) - 0.5)).max(axis=1, keepdims=True)
    assert (np.abs(measured[:, 1:] - exact) <= 0.63 * step + 0.5).all()
