"""Runs from Python, and the choice of whether Prefect takes part."""

import math
import os
import sys
import tempfile
import tomllib
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from massdist.inputs.catalogues.memory import is_table, parquet_bytes
from massdist.settings.loading import SettingsSource, load_config
from massdist.stages.observer import Observer
from massdist.stages.survey import Survey, opened_survey, run_survey
from massdist.store.folder import Folder
from massdist.store.run import Run, open_run
from massdist.survey.dataset import Dataset, open_dataset

if TYPE_CHECKING:
    from massdist.stages.grid import SkyShear

PathLike = str | os.PathLike[str]


def _inside_flow() -> bool:
    if "prefect" not in sys.modules:
        return False
    from massdist.stages.prefect_flow import inside_flow

    return inside_flow()


def _prefect_is_set_up() -> bool:
    """Whether this is inside a flow, or a server is configured. Importing Prefect takes seconds."""
    if os.environ.get("PREFECT_API_URL") or _inside_flow():
        return True
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
    with suppress(OSError, ValueError, KeyError):
        path = Path(os.environ.get("PREFECT_PROFILES_PATH", home / "profiles.toml"))
        stored = tomllib.loads(path.read_text())
        active = os.environ.get("PREFECT_PROFILE") or stored["active"]
        return bool(stored["profiles"][active]["PREFECT_API_URL"])
    return False


def conduct(
    name: str, work: Callable[[Observer], Run], observer: Observer, prefect: bool | None
) -> Run:
    if not (_prefect_is_set_up() if prefect is None else prefect):
        return work(observer)
    from massdist.stages.prefect_flow import through_prefect

    return through_prefect(f"massdist-{name}", work, observer)


def _dataset(config: Any, out: PathLike | None, settings: Mapping[str, Any] | None) -> Dataset:
    if is_table(config):
        folder = Folder.at(load_config({}, out, settings).output)
        config = folder.keep("galaxies", ".parquet", parquet_bytes(config))
    return open_dataset(load_config(config, out, settings))


def run(
    config: SettingsSource | Any,
    out: PathLike | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    prefect: bool | None = None,
) -> Run:
    """Analyse a catalogue, a shear map or a simulation, as `massdist run` does.

    Work that the folder already holds is reused.

    Parameters
    ----------
    config : path, dict or table
        A TOML file of settings, a data file, or a dictionary that is laid out as the TOML is. It
        may also be the galaxies themselves, as a pandas, astropy or Arrow table or a dictionary
        of arrays. The run's folder then keeps a copy of them.
    out : path, optional
        The run's folder, or its URL. By default it is the setting `output`.
    settings : dict, optional
        Settings that override those of `config`, as in `{"patches.nside": 4}`.
    prefect : bool, optional
        Whether the stages run as a Prefect flow. By default they do if a Prefect server is
        configured, or if this is called from a flow.

    Returns
    -------
    Run
        The finished run, with its tables and maps.

    Raises
    ------
    InputError
        If the input or a setting is at fault.
    RunError
        If a patch failed. The tables of the others are written first, and `open_run` opens them.

    Examples
    --------
    >>> galaxies = md.simulate_catalogue(150, 2, 0.4, 15, clusters=[{"mass": 8e14, "z": 0.3}])
    >>> settings = {
    ...     "clusters.known": [[150, 2, 0.3]],
    ...     "redshift.distribution": 1.0,
    ...     "field.enabled": False,
    ... }
    >>> run = md.run(galaxies, "results", settings=settings)
    >>> run.table("summary").verdict.item()
    'detected'
    >>> halo = run.table("halos").iloc[0]
    >>> halo.label, bool(5e14 < halo.mass < 12e14)
    ('calibrated', True)
    """
    dataset = _dataset(config, out, settings)
    finished = conduct("survey", partial(run_survey, dataset), Observer(), prefect)
    for warning in finished.warnings:
        warnings.warn(warning, stacklevel=2)
    return finished


@contextmanager
def open_survey(
    config: SettingsSource | Any,
    out: PathLike | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
) -> Iterator[Survey]:
    """Do what `run` does, one stage at a time, in a `with` block.

    Inside a Prefect flow, each stage is one of the flow's tasks.

    Parameters
    ----------
    config : path, dict or table
        A TOML file of settings, a data file, or a dictionary that is laid out as the TOML is. It
        may also be the galaxies themselves, as a pandas, astropy or Arrow table or a dictionary
        of arrays. The run's folder then keeps a copy of them.
    out : path, optional
        The run's folder, or its URL. By default it is the setting `output`.
    settings : dict, optional
        Settings that override those of `config`, as in `{"patches.nside": 4}`.

    Yields
    ------
    Survey
        Its methods are the stages: `read`, `lay_out`, `analyse`, `tabulate` and `publish`. Each
        does any earlier stage that is due, and returns the `Run` so far.
    """
    dataset, observer = _dataset(config, out, settings), Observer()
    if _inside_flow():
        from massdist.stages.prefect_flow import Publisher

        observer = Publisher(observer, "massdist-survey")
    with opened_survey(dataset, observer) as survey:
        yield survey
    for warning in survey.warnings:
        warnings.warn(warning, stacklevel=3)


def grid_catalogue(
    galaxies: Any, pixel_arcmin: float | None = None, *, settings: Mapping[str, Any] | None = None
) -> "SkyShear":
    """Put one field's galaxies on a grid, for the functions that take arrays.

    They are cleaned, calibrated, gridded and padded as in `run`.

    Parameters
    ----------
    galaxies : path or table
        A catalogue's file, a pandas, astropy or Arrow table, or a dictionary of arrays.
    pixel_arcmin : float, optional
        The side of a pixel, in arcminutes. By default it is chosen from the galaxies' density.
    settings : dict, optional
        Any settings of a run, as in `{"input.signs": [1, -1]}`.

    Returns
    -------
    SkyShear
        The shear, its noise and its mask, with their place on the sky.

    Examples
    --------
    >>> galaxies = md.simulate_catalogue(ra=150, dec=2, side_deg=0.3, density=30)
    >>> shear = md.grid_catalogue(galaxies, pixel_arcmin=0.5)
    >>> ra, dec = shear.to_sky(*shear.to_pixel(150.1, 2.05))
    >>> f"{ra:.2f} {dec:.2f}"
    '150.10 2.05'
    """
    from massdist.stages.grid import grid_field

    given = {"patches.pixel_arcmin": pixel_arcmin} if pixel_arcmin is not None else {}
    with tempfile.TemporaryDirectory(prefix="massdist-") as folder:
        shear, found = grid_field(_dataset(galaxies, folder, {**(settings or {}), **given}))
    for warning in found:
        warnings.warn(warning, stacklevel=2)
    return shear


class _Warner(Observer):
    """It raises a simulation's warnings as they are found, before the long work starts."""

    def warn(self, text: str) -> None:
        warnings.warn(text, stacklevel=2)


def _folder_of(run: Run | PathLike) -> PathLike:
    return run.path if isinstance(run, Run) else run


def calibrate(
    run: Run | PathLike,
    *,
    mocks: int = 70,
    maps: PathLike | Sequence[PathLike] | None = None,
    pixel_arcmin: float | None = None,
    stack: str | None = None,
    redshifts: Sequence[float] | None = None,
    settings: Mapping[str, Any] | None = None,
    prefect: bool | None = None,
) -> Run:
    """Measure each method's coverage, on mocks with a finished run's own mask and noise.

    If the sources have redshifts and no maps are given, the selection function is measured too.

    Parameters
    ----------
    run : Run or path
        The finished run.
    mocks : int
        How many mocks to make of each case.
    maps : path or list of paths, optional
        Globs of your own simulated maps, as for `mocks`. Without them, the simulator serves.
    pixel_arcmin : float, optional
        The side of a pixel in arcminutes, for flat maps whose files do not give it.
    stack : {"realisations", "bins"}, optional
        What the maps of a stack are. Where its file does not say, they are realisations.
    redshifts : list of float, optional
        The source redshifts of a stack's maps, as for `mocks`.
    settings : dict, optional
        The few settings that `mocks` takes too.
    prefect : bool, optional
        Whether to run as a Prefect flow, as for `run`.

    Returns
    -------
    Run
        The run, with its `calibration` table, and perhaps `selection` and `purity`.
    """
    from massdist.stages.calibrate import run_calibration
    from massdist.stages.reopen import reopen

    request = reopen(
        _folder_of(run),
        count=mocks,
        maps=maps,
        pixel_arcmin=pixel_arcmin,
        stack=stack,
        redshifts=redshifts,
        overrides=settings or {},
    )
    return conduct("calibration", partial(run_calibration, request), _Warner(), prefect)


def mocks(
    run: Run | PathLike,
    maps: PathLike | Sequence[PathLike] | None = None,
    count: int = 100,
    *,
    name: str = "fiducial",
    amplitude: float = 1.0,
    parameters: Mapping[str, float] | None = None,
    design: PathLike | None = None,
    vary: Mapping[str, Sequence[float]] | None = None,
    sets: int | None = None,
    pixel_arcmin: float | None = None,
    stack: str | None = None,
    redshifts: Sequence[float] | None = None,
    settings: Mapping[str, Any] | None = None,
    prefect: bool | None = None,
) -> Run:
    """Put simulations through a finished run's own galaxies, weights and statistics.

    Parameters
    ----------
    run : Run or path
        A finished run that has `statistics.filters`.
    maps : path or list of paths, optional
        Globs of convergence or shear maps, flat or HEALPix. `{bin}` stands for the number of each
        redshift bin. Without them, the simulator serves.
    count : int
        How many mocks to make for each set.
    name : str
        The set's name. It replaces a set of that name, and the run's other sets are kept. With
        `vary`, the sets are numbered after it, or else after "design".
    amplitude : float
        A factor on the maps.
    parameters : dict, optional
        Numbers such as `{"omega_m": 0.3}`. A cosmological one is the simulator's, or describes the
        maps. The shear bias `m`, the shift of n(z) `dz` and the alignments' amplitude `a_ia` are
        applied to every bin, or as in `dz_z2` to one.
    design : path, optional
        A table with a row for each set: its `name`, its `maps`, perhaps its `count`, and a column
        for each parameter.
    vary : dict, optional
        Ranges such as `{"omega_m": (0.2, 0.4)}`, over which the sets form a Latin hypercube.
    sets : int, optional
        How many sets that has: by default, 8 for each parameter and 8 more. A larger number adds
        to the sets that are there.
    pixel_arcmin : float, optional
        The side of a pixel in arcminutes, for flat maps whose files do not give it.
    stack : {"realisations", "bins"}, optional
        What the maps of a stack are. Where its file does not say, they are a map for each bin in a
        run that has bins, and otherwise realisations.
    redshifts : list of float, optional
        The source redshifts of a stack's maps, or of the files that `{bin}` numbers, where the
        files do not list them. Such maps are weighted by each bin's n(z).
    settings : dict, optional
        `cluster` keys and `mock.seed`. Sets with one seed share their shape noise and placement.
        `input.kind`, `input.signs`, `input.ordering`, `input.columns` and `input.index` describe
        the simulation's files.
    prefect : bool, optional
        Whether to run as a Prefect flow, as for `run`.

    Returns
    -------
    Run
        The run, with these sets in `mock_sets` and its other `mock_` tables.

    Examples
    --------
    >>> galaxies = md.simulate_catalogue(150, 2, 0.5, 10)
    >>> settings = {"statistics.filters": "crittenden:3", "field.enabled": False}
    >>> run = md.mocks(md.run(galaxies, "compared", settings=settings), count=20)
    >>> run.table("mock_sets").mocks.tolist()
    [20]
    """
    from massdist.stages.designs import request_sets
    from massdist.stages.mocks import run_mocks
    from massdist.stages.reopen import reopen

    reopened = reopen(
        _folder_of(run),
        count=count,
        maps=maps,
        pixel_arcmin=pixel_arcmin,
        stack=stack,
        redshifts=redshifts,
        overrides=settings or {},
        has_design=design is not None,
    )
    requests = request_sets(
        reopened,
        name=name,
        amplitude=amplitude,
        parameters=parameters,
        design=design,
        vary=vary,
        sets=sets,
    )
    return conduct("mocks", partial(run_mocks, requests), _Warner(), prefect)


def constrain(
    run: Run | PathLike,
    *,
    priors: Mapping[str, str | float] | None = None,
    use: str | Sequence[str] = (),
    ignore: str | Sequence[str] = (),
    cases: str | Sequence[str] | None = None,
    filters: str | Sequence[str] | None = None,
    measures: str | Sequence[str] | None = None,
    snr: tuple[float, float] = (-math.inf, math.inf),
    seed: int = 0,
    prefect: bool | None = None,
) -> Run:
    """Constrain every parameter that varies among a run's sets of mocks, and S8.

    Parameters
    ----------
    run : Run or path
        A finished run with a design of mocks, which `mocks` makes.
    priors : dict, optional
        By parameter: "0+-0.01" for a Gaussian, "-1:1" for a flat range, or a number to fix it. The
        rest are flat. Every prior is cut to the range that the sets span.
    use : str or list of str, optional
        Globs of the names of the sets to use. By default, all.
    ignore : str or list of str, optional
        Numbers that were kept with the sets, but are not free parameters.
    cases, filters, measures : str or list of str, optional
        Those to fit. By default they are all the cases and filters, and the measure "peaks".
    snr : (float, float)
        Only the bins that start within this range of S/N are fitted.
    seed : int
        The seed of the sampler.
    prefect : bool, optional
        Whether to run as a Prefect flow, as for `run`.

    Returns
    -------
    Run
        The run, with the tables `constraints`, `constraint_fit` and `chains`. Read each
        constraint's `label` before you quote it.

    Raises
    ------
    InputError
        If the sets or their mocks are too few, or are stale, or no parameter varies among them.
    """
    from massdist.stages.constrain import ConstraintRequest, run_constraints

    request = ConstraintRequest(
        folder=_folder_of(run),
        priors=priors or {},
        use=[use] if isinstance(use, str) else use,
        ignore=[ignore] if isinstance(ignore, str) else ignore,
        cases=cases,
        filters=filters,
        measures=measures,
        snr=snr,
        seed=seed,
    )
    return conduct("constrain", partial(run_constraints, request), _Warner(), prefect)


def delete_mocks(run: Run | PathLike, name: str) -> Run:
    """Delete one set of mocks. Its stored work stays in the folder until `massdist prune`.

    Parameters
    ----------
    run : Run or path
        The run that holds the set.
    name : str
        The set's name, as in the table `mock_sets`.

    Returns
    -------
    Run
        The run, without that set.
    """
    from massdist.stages.publish import write_report
    from massdist.stages.sets import delete_set

    if warning := delete_set(_folder_of(run), name):
        warnings.warn(warning, stacklevel=2)
    write_report(remaining := open_run(_folder_of(run)))
    return remaining
