"""Compiled loops. Each is compiled once for each kind of CPU, and cached on disk."""

from typing import Any

import numba

from massdist.kernels.cache import cached_jit

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
compiled: Any = cached_jit(nogil=True, error_model="numpy", fastmath={"contract", "reassoc", "nsz"})
# For loops whose comparisons must come out the same, to the bit, as NumPy's.
compiled_exactly: Any = cached_jit(nogil=True, error_model="numpy")
# For short loops called once per row, where passing the arrays would cost as much as the work.
inlined: Any = cached_jit(forceinline=True, error_model="numpy")
# Indices of this type skip the check for negative values, which would stop a loop vectorising.
unsigned: Any = numba.uint64
