"""Catalogues with sheared copies, in each of the layouts that surveys use."""

import h5py
import numpy as np
import pandas as pd
from astropy.io import fits
from astropy.table import Table

SHEARS = {"1p": (0.01, 0), "1m": (-0.01, 0), "2p": (0, 0.01), "2m": (0, -0.01)}


def field(count=1500, seed=0):
    rng = np.random.default_rng(seed)
    ra, dec = rng.uniform(-0.1, 0.1, (2, count))
    g1, g2 = rng.normal(0, 0.2, (2, count))
    return pd.DataFrame({"ra": 150 + ra, "dec": dec, "g1": g1, "g2": g2})


def copies(table, response=(0.7, 0.7), steps=tuple(SHEARS)):
    """By step, the unsheared first."""
    return {"noshear": table} | {
        step: table.assign(
            g1=table.g1 + response[0] * SHEARS[step][0], g2=table.g2 + response[1] * SHEARS[step][1]
        )
        for step in steps
    }


def as_columns(by_step, spelled="{name}_{step}", changed=("g1", "g2")):
    table = by_step["noshear"].drop(columns=list(changed))
    for step, copy in by_step.items():
        table = table.assign(**{spelled.format(name=n, step=step): copy[n] for n in changed})
    return table


def as_rows(by_step, column="mdet_step", spelled=str):
    return pd.concat([copy.assign(**{column: spelled(step)}) for step, copy in by_step.items()])


def write_groups(path, by_step, spelled="mdet/{}".format):
    with h5py.File(path, "w") as file:
        for step, copy in by_step.items():
            file.update({f"{spelled(step)}/{name}": copy[name].to_numpy() for name in copy})
    return path


def write_hdus(path, by_step):
    hdus = [fits.BinTableHDU(Table.from_pandas(t), name=step) for step, t in by_step.items()]
    fits.HDUList([fits.PrimaryHDU(), *hdus[::-1]]).writeto(path)
    return path
