from collections import Counter

import h5py
import numpy as np
import pandas as pd
from astropy.io import fits
from astropy.table import Table

from massdist.inputs.chunk import Chunk
from massdist.inputs.detect import describe
from massdist.inputs.settings import InputSettings
from massdist.settings.loading import load_config
from massdist.stages.observer import Observer
from massdist.stages.trial import open_trial
from massdist.survey.dataset import open_dataset


def gather(data):
    """Every part of some catalogues, or of a HEALPix map, as one chunk."""
    sources = data if isinstance(data, list) else [data]
    chunks = [c for source in sources for part in range(source.parts) for c in source.read(part)]
    dropped, totals = Counter(), Counter()
    for chunk in chunks:
        dropped.update(chunk.dropped)
        totals.update(chunk.totals)
    names = chunks[0].columns if chunks else ()
    columns = {name: np.concatenate([chunk.columns[name] for chunk in chunks]) for name in names}
    warnings = tuple(warning for chunk in chunks for warning in chunk.warnings)
    return Chunk(columns, dict(dropped), dict(totals), warnings)


def load(path, **settings):
    return describe(InputSettings(path=str(path), **settings))


def read(path, **settings):
    return gather(load(path, **settings))


def galaxies(count=50, seed=0):
    random = np.random.default_rng(seed)
    return {
        "ra": random.uniform(149, 151, count).round(5),
        "dec": random.uniform(-1, 1, count).round(5),
        "e1": random.normal(0, 0.2, count).round(4),
        "e2": random.normal(0, 0.2, count).round(4),
        "weight": random.uniform(0.5, 2, count).round(3),
    }


def assert_columns(found, expected, atol=1e-12):
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        assert found[name].dtype == np.float64
        np.testing.assert_allclose(found[name], values, rtol=0, atol=atol, err_msg=name)


def _write_hdf5(path, members):
    with h5py.File(path, "w") as file:
        file.update(members)


def _write_ascii_fits(path, columns):
    fields = [fits.Column(name, "E25.17", array=values) for name, values in columns.items()]
    fits.TableHDU.from_columns(fields).writeto(path)


WRITERS = {
    "fits": lambda path, columns: Table(columns).write(path),
    "ascii.fits": _write_ascii_fits,
    "parquet": lambda path, columns: pd.DataFrame(columns).to_parquet(path),
    "hdf5-group": _write_hdf5,
    "hdf5-table": lambda path, columns: _write_hdf5(path, {"data": Table(columns).as_array()}),
    "npy": lambda path, columns: np.save(path, Table(columns).as_array()),
    "npz": lambda path, columns: np.savez(path, **columns),
    "csv": lambda path, columns: pd.DataFrame(columns).to_csv(path),
    "ecsv": lambda path, columns: Table(columns).write(path),
    "ipac": lambda path, columns: Table(columns).write(path, format="ascii.ipac"),
    "txt": lambda path, columns: np.savetxt(path, pd.DataFrame(columns), header=" ".join(columns)),
}


def save(folder, form, columns, name="galaxies"):
    path = folder / f"{name}.{form}"
    WRITERS[form](path, columns)
    return path


def read_as_a_run(path, settings=None):
    """The data's layer, the notes and the warnings of a run's first stage."""
    dataset = open_dataset(load_config(path, None, settings))
    with open_trial(dataset, Observer(), whole=True) as trial:
        manifest = trial.session.record.manifest
        return trial.layers.data, " ".join(manifest.notes), manifest.warnings
