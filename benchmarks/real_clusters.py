"""Masses from public catalogues, beside the published ones. It takes about five minutes."""

import tempfile

import numpy as np
import pandas as pd

import massdist as md
from benchmarks import planted
from benchmarks.mocks import kappatng, public_file
from tests.runs import PUBLIC_FIELDS, run, without_drawing

# Oguri et al. 2012: the centre and z, and M_vir with its errors in 1e14 M☉/h.
SUBARU = {
    "a1703": ([198.7718, 51.8174, 0.277], 12.88, 2.17, 2.61),
    "gho1320": ([200.7032, 31.6549, 0.308], 3.43, 0.58, 0.65),
    "sdss1138": ([174.5373, 27.9085, 0.451], 11.22, 2.31, 2.58),
}
GROUPS, GROUPS_COSMOLOGY = "cosmos_groups_george2011.csv", {"omega_m": 0.258, "h": 0.72}
COSMOS_DEPTHS = (1.0, 1.3)  # mean redshifts to try, since the catalogue has none


def _tables(name, settings):
    with tempfile.TemporaryDirectory() as folder:
        found = run(public_file(name), folder, PUBLIC_FIELDS[name] | settings)
        return [found.table(each) for each in ("halos", "stack", "matches")]


def subaru():
    for name, (place, published, below, above) in SUBARU.items():
        settings = {"cosmology": {"omega_m": 0.275, "h": 0.702}, "redshift.distribution": 1.1}
        halos, *_ = _tables(
            f"subaru_{name}.dat", settings | {"clusters": {"known": place, "mass": "vir"}}
        )
        low, mass, high = 0.702e-14 * halos[halos.known].iloc[0][["mass_low", "mass", "mass_high"]]
        errors = (mass - published) / (above if mass > published else below)
        print(
            f"{name}: {mass:.1f} +{high - mass:.1f} −{mass - low:.1f} against {published}: "
            f"{errors:+.2f} errors"
        )


def a520():
    halos, *_ = _tables(
        "a520_catalogue.fits", {"clusters.redshift": 0.2, "redshift.distribution": 1.0}
    )
    print("A520:", halos[["ra", "dec", "mass", "significance"]].to_string(), sep="\n")


def _stack_text(stack):
    (row,) = stack.itertuples()
    return f"{row.mass:.3g} ({row.mass_low:.3g} to {row.mass_high:.3g})"


def cosmos():
    groups, z = pd.read_csv(public_file(GROUPS)), np.linspace(0, 6, 301)
    print(f"COSMOS: the table's mean M200c is {(10**groups.m200c).mean():.3g}")
    for mean in COSMOS_DEPTHS:
        with tempfile.NamedTemporaryFile() as file:
            np.savetxt(file.name, np.transpose([z, z**2 * np.exp(-((1.5 * z / mean) ** 1.5))]))
            settings = {"clusters.known": public_file(GROUPS), "redshift.distribution": file.name}
            _, stack, matches = _tables(
                "cosmos_catalogue.parquet", settings | {"cosmology": GROUPS_COSMOLOGY}
            )
        print(
            f"  with a mean source redshift of {mean}, the stack of {stack.halos.item()} is "
            f"{_stack_text(stack)}, at {stack.significance.item():.1f}σ"
        )
    print(matches.to_string())


def crowded_field(number):
    """Groups as light and as crowded as those, on an N-body map: the stack, and the truth."""
    rng, sky, groups = (
        np.random.default_rng(number),
        kappatng()[number],
        pd.read_csv(public_file(GROUPS)),
    )
    groups = groups[groups.redshift < 0.6].sample(100, replace=True, random_state=number)
    x, y = rng.uniform(-36, 36, (2, len(groups)))
    lenses = [planted.lensing_of_map(sky.kappa, sky.pixel_arcmin)] + [
        planted.round_halo(md.NFW(10**each.m200c, 5, each.redshift), across, up, 0.8)
        for each, across, up in zip(groups.itertuples(), x, y, strict=True)
    ]
    known = np.column_stack([*planted.sky_of(x, y).values(), groups.redshift]).tolist()
    settings = {"clusters.known": known, "redshift.distribution": 0.8}
    (tables,) = planted.tables_of(planted.catalogue(lenses, 75, 70, rng), [settings], ["stack"])
    return tables["stack"].assign(truth=(10**groups.m200c).mean())


def crowded():
    stacks = pd.concat(planted.on_all_cores(crowded_field, range(10)))
    ratios, held = (
        stacks.mass / stacks.truth,
        stacks.truth.between(stacks.mass_low, stacks.mass_high),
    )
    print(
        f"Such groups, planted: the stack is {ratios.mean():.2f} ± {ratios.sem():.2f} of their "
        f"mean mass, and {held.sum()} of {held.size} intervals hold it"
    )


if __name__ == "__main__":
    without_drawing()
    for part in (subaru, a520, cosmos, crowded):
        part()
