"""The time that `reconstruct(shear, "invariant")` takes, choosing its weights included.

The unit is one plain evaluation of the objective at the same size, timed in the same process:
two SciPy FFTs and one PyWavelets transform in float64.
"""

import numpy as np
import pandas as pd
import pywt
import scipy.fft

from benchmarks import mocks
from benchmarks.timing import in_worker, timed
from massdist.forward.simulator.fields import simulate_field
from massdist.inference.priors.reconstruct import reconstruct
from massdist.inference.shear import Shear


def cosmos() -> Shear:
    """The catalogue of Schrabback et al., in 0.29′ pixels."""
    table = pd.read_parquet(mocks.public_file("cosmos_catalogue.parquet"))
    ra, dec, e1, e2, weight = table[["ra", "dec", "e1", "e2", "nhweight_int"]].to_numpy(float).T
    return mocks.gridded_shear(ra, dec, e1 + 1j * e2, weight, 0.29, 384)


def masked_patch(pixel_arcmin: float, side: int = 1024) -> Shear:
    """Random galaxies and star holes, inside a margin of unobserved pixels."""
    rng, margin = np.random.default_rng(0), side // 16
    truth = mocks.Truth(simulate_field((side, side), pixel_arcmin, seed=rng), pixel_arcmin)
    mask = np.pad(mocks.random_holes((side - 2 * margin,) * 2, rng), margin)
    return mocks.catalogue_shear(truth, rng, 2.0, mask=mask)


def measure(name: str, shear: Shear) -> list[object]:
    kappa = shear.gamma.real.copy()
    levels = (shear.shape[0] & -shear.shape[0]).bit_length() - 1

    def plain_evaluation() -> None:
        scipy.fft.ifft2(scipy.fft.fft2(kappa))
        smooth = kappa
        for _ in range(levels):
            smooth = pywt.dwt2(smooth, "db8", "periodization")[0]

    reconstruct(shear, "invariant")  # loads the compiled loops
    unit, _ = timed(plain_evaluation, 15)
    seconds, fit = timed(lambda: reconstruct(shear, "invariant"), 3)
    if not fit.converged:
        raise SystemExit(f"{name}: the MAP did not converge")
    return [name, fit.iterations, f"{seconds:.2f}", f"{1e3 * unit:.1f}", f"{seconds / unit:.0f}"]


def table() -> str:
    rows = [
        measure("COSMOS, 384²", cosmos()),
        measure("Masked patch, 1024², 0.3′ pixels", masked_patch(0.3)),
        measure("Masked patch, 1024², 1′ pixels", masked_patch(1.0)),
    ]
    mocks.print_table(["Data", "Iterations", "CPU seconds", "Unit (ms)", "Units"], rows)
    return ""


if __name__ == "__main__":
    print(in_worker(table, "benchmarks.default_prior"))
