"""How often the intervals on a mass hold the truth, for halos planted on N-body maps.

Each field is a kappaTNG map, turned and flipped, with nine halos at one redshift, star holes, and
new galaxies. It goes through `md.run` three times: with the halos known, as peaks, and as peaks
without a redshift. A further position in each field has no halo. Then the simulator, whose galaxies
have redshifts, tries how well a halo's own is fitted. It takes about 12 core-minutes.
"""

import itertools
import sys

import numpy as np
import pandas as pd
from scipy.stats import kstest

import massdist as md
from benchmarks import planted
from benchmarks.mocks import kappatng

FIELDS, DENSITIES, SOURCE_Z = 60, (10, 30), 0.8
LIGHTEST, HEAVIEST = 2e14, 2e15  # between which dn/dlnM ∝ 1/M
SPACING, JITTER, HOLES = 23.0, 4.0, 60  # arcminutes; the holes hide 8% of a field
SNR_BINS = (4, 5, 7, 10, np.inf)
MATCH_ARCMIN = 3.0


def _truth(rng):
    x, y = SPACING * (np.indices((3, 3)).reshape(2, -1) - 1) + rng.uniform(-JITTER, JITTER, (2, 9))
    masses = 1 / rng.uniform(1 / HEAVIEST, 1 / LIGHTEST, 9)
    concentrations = 4 * (masses / 5e14) ** -0.1 * rng.lognormal(0, 0.3, 9)
    columns = {"x": x, "y": y, "true_mass": masses, "true_concentration": concentrations}
    return pd.DataFrame(columns | {"true_z": rng.uniform(0.15, 0.45)})


def _beside_truth(table, truth):
    """The highest row near each planted halo."""
    x, y = planted.offsets_of(table)
    distances = np.hypot(x[:, None] - truth.x.to_numpy(), y[:, None] - truth.y.to_numpy())
    table = table.assign(halo=distances.argmin(axis=1), miss=distances.min(axis=1))
    near = table[table.miss < MATCH_ARCMIN].sort_values("snr", ascending=False)
    return near.drop_duplicates("halo").join(truth, on="halo")


def one_field(arguments):
    density, number = arguments
    rng, sky = np.random.default_rng([density, number]), kappatng()[number % 10]
    kappa = np.rot90(sky.kappa, number // 10)[:: -1 if number // 40 % 2 else 1]
    truth = _truth(rng)
    z = truth.true_z[0]
    lenses = [planted.lensing_of_map(kappa, sky.pixel_arcmin)] + [
        planted.round_halo(md.NFW(h.true_mass, h.true_concentration, z), h.x, h.y, SOURCE_Z)
        for h in truth.itertuples()
    ]
    galaxies = planted.catalogue(lenses, len(kappa) * sky.pixel_arcmin, density, rng, HOLES)
    places = np.column_stack(list(planted.sky_of(truth.x, truth.y).values())).tolist()
    blank = [float(each) for each in planted.sky_of(*rng.choice([-0.5, 0.5], 2) * SPACING).values()]
    shared = {"redshift.distribution": SOURCE_Z}
    known, peaks, unplaced = planted.tables_of(
        galaxies,
        [
            shared | {"clusters": {"known": [*places, blank], "redshift": z}},
            shared | {"clusters": {"redshift": z, "min_snr": SNR_BINS[0]}},
            shared | {"clusters.min_snr": SNR_BINS[1]},
        ],
        ("halos", "stack"),
    )
    listed = known["halos"][known["halos"].known]
    found = {
        "known": _beside_truth(listed, truth),
        "blank": listed[listed.name == "known 10"],
        "stack": known["stack"].assign(true_mass=truth.true_mass.sum() / 10),
        "peaks": _beside_truth(peaks["halos"], truth),
        "unplaced": _beside_truth(unplaced["halos"], truth),
    }
    return {name: table.assign(density=density) for name, table in found.items()}


def deep_field(number):
    """The halos are known, with and without their redshift, and every galaxy has its own."""
    truth = _truth(np.random.default_rng([0, number]))
    places = pd.DataFrame(planted.sky_of(truth.x, truth.y))
    names = {f"true_{name}": name for name in ("mass", "z", "concentration")}
    clusters = truth[list(names)].rename(columns=names).join(places).to_dict("records")
    galaxies = md.simulate_catalogue(
        planted.RA, 0, 1.25, DENSITIES[-1], seed=number, redshifts=True, clusters=clusters
    )
    shared = {"redshift.column": "z", "clusters.known": places.to_numpy().tolist()}
    variants = [shared | {"clusters.redshift": truth.true_z[0]}, shared]
    halos = [each["halos"] for each in planted.tables_of(pd.DataFrame(galaxies), variants)]
    return [_beside_truth(each[each.known], truth) for each in halos]


def _held(rows, name="mass"):
    return rows[f"true_{name}"].between(rows[f"{name}_low"], rows[f"{name}_high"]).mean()


def _line(title, rows):
    ratio = rows.mass.sum() / rows.true_mass.sum()
    error = np.linalg.norm(rows.mass - ratio * rows.true_mass) / rows.true_mass.sum()
    width = ((rows.mass_high - rows.mass_low) / rows.true_mass).median() / 2
    print(
        f"  {title:32}{len(rows):4}  68% holds {_held(rows):4.0%}  ±{width:.0%}"
        f"  summed mass {ratio:.3f} ± {error:.3f}"
    )


def report(found, density):
    known, blank, stack, peaks, unplaced = (
        table[table.density == density] for table in found.values()
    )
    print(f"\n{density} galaxies per arcmin²; labels {known.label.value_counts().to_dict()}")
    _line("At known positions", known)
    _line("  below 4e14", known[known.true_mass < 4e14])
    _line("  above", known[known.true_mass >= 4e14])
    _line("Their stacks", stack)
    print(f"  The concentration's interval holds {_held(known, 'concentration'):.0%}")
    print(f"  The 95% limit holds {(known.true_mass < known.mass_limit).mean():.0%}")
    print(
        f"  With no halo, significance is {blank.significance.mean():.2f} ± "
        f"{blank.significance.std():.2f}; {(blank.label == 'upper limit').mean():.0%} are limits"
    )
    chances = known.offset_p.dropna()
    below = ", ".join(f"{(chances < p).mean():.0%} below {p}" for p in (0.05, 0.32, 0.5))
    uniform = kstest(chances, "uniform").pvalue
    print(f"  offset_p at {len(chances)} true centres: {below}; uniform with p = {uniform:.2g}")
    for low, high in itertools.pairwise(SNR_BINS):
        _line(f"Peaks of S/N {low} to {high}", peaks[peaks.snr.between(low, high)])
    print(f"  Their centres' radii hold {(peaks.miss < peaks.centre_error_arcmin).mean():.0%}")
    _line("Peaks with no redshift", unplaced)
    print(f"  Their redshifts' intervals hold {_held(unplaced, 'z'):.0%}")


def fitted_redshifts(fields):
    results = planted.on_all_cores(deep_field, range(fields))
    given, fitted = map(pd.concat, zip(*results, strict=True))
    print(f"\nThe simulator, with each galaxy's redshift; {fitted.label.value_counts().to_dict()}")
    _line("With the halo's redshift", given)
    _line("Without", fitted)
    for title, rows in {"all": fitted, "above 8σ": fitted[fitted.significance > 8]}.items():
        print(
            f"  Redshifts, {title}: the intervals hold {_held(rows, 'z'):.0%} of {len(rows)}; "
            f"±{(rows.z_high - rows.z_low).median() / 2:.2f}; "
            f"{(rows.z - rows.true_z).mean():+.3f} on average"
        )
    return given, fitted


def main(fields=FIELDS):
    results = planted.on_all_cores(one_field, itertools.product(DENSITIES, range(fields)))
    found = {name: pd.concat([each[name] for each in results]) for name in results[0]}
    for density in DENSITIES:
        report(found, density)
    fitted_redshifts(fields // 2)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
