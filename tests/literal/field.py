"""The field posterior's model, written straight from its definition. `xp` is NumPy or JAX's."""

import numpy as np


def wavenumbers(shape):
    """In cycles per pixel, each replaced by the geometric mean of its ring."""
    k = np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.fftfreq(shape[1]))
    k[0, 0] = 1e-9
    ring = np.floor(np.log(k) / 0.08)
    for each in np.unique(ring):
        k[ring == each] = np.exp(np.log(k[ring == each]).mean())
    k[0, 0] = 1
    return k[:, : shape[1] // 2 + 1], k


def convergence(white, parameters, pixel, xp=np, steeper=0.0):
    """κ from a map of unit normals. Its spectrum is then tilted by k to the power `steeper`."""
    ln_amplitude, ln_s, logit_f, b, c, ln_blur = parameters
    s, f, (half, full) = xp.exp(ln_s), 1 / (1 + xp.exp(-logit_f)), wavenumbers(white.shape)

    def power(k):
        x = np.log(k / pixel / 0.05)
        return xp.exp(b * x - c * x**2) * (k < 1)

    def gaussian(k, arcmin):
        return xp.exp(-2 * (np.pi * k * arcmin / pixel) ** 2)

    def filtered(values, response):
        return xp.fft.irfft2(xp.fft.rfft2(values) * response, white.shape)

    def response(k):
        return gaussian(k, blur) * (k / pixel / 0.05) ** (steeper / 2)

    blur, unit = xp.exp(ln_blur) * max(0.3, 0.25 * pixel), power(full).mean()
    # The root of zero has no gradient.
    g = filtered(white, xp.sqrt((power(half) + (half == 1)) / unit) * (half < 1))
    skewed = (1 - f) * g + f * xp.exp(s * g - s**2 / 2) / xp.sqrt(xp.expm1(s**2))
    slope = 1 - f + f * s / xp.sqrt(xp.expm1(s**2))
    seen = power(full) / unit * (response(full) * gaussian(full, max(2, pixel))) ** 2
    scale = xp.exp(ln_amplitude) / slope / xp.sqrt(seen.mean())
    return scale * filtered(skewed, response(half) * (half < 1))


def bin_convergences(whites, parameters, pixel, planes):
    """Each bin's κ, from a map of unit normals for each lens plane."""
    tilts, kappas = np.pad(parameters, (0, 3))[6:9], []
    for white, depth in zip(whites, planes.depths, strict=True):
        own = np.array(parameters[:6])
        own[:2] += depth * tilts[:2]
        kappas.append(convergence(white, own, pixel, steeper=depth * tilts[2]))
    return np.tensordot(planes.efficiency, kappas, 1)
