"""The command line. Each command imports what it needs, so that `--help` answers at once."""

import atexit
import gc
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from massdist import __version__
from massdist.errors import LESS_MEMORY, InputError, RunError, cause_of, out_of_memory, redact

if TYPE_CHECKING:
    from massdist.stages.observer import Observer
    from massdist.store.run import Run
    from massdist.survey.dataset import Dataset

app = typer.Typer(
    help="Dark-matter maps, peaks and cluster masses from weak-lensing shear.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _no_option(value: str | None) -> str | None:
    if value and value.startswith("-"):
        raise typer.BadParameter(f"it needs a folder's name, not {value}")
    return value


SourceArgument = Annotated[
    list[str],
    Argument(
        metavar="CONFIG.toml|DATA...",
        help="A file of settings, or the data as a file, a glob or a URL.",
    ),
]
FolderArgument = Annotated[str, Argument(metavar="DIR", help="A run's folder, or its URL.")]
Out = Annotated[
    str | None,
    Option(metavar="DIR", callback=_no_option, help="The folder or URL to write the run to."),
]
Sets = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a setting, as in patches.nside=4."),
]
Prefect = Annotated[
    bool | None,
    Option(
        help="Whether to run as a Prefect flow. By default it does if a server is configured.",
        show_default=False,
    ),
]
SimulatedMaps = Annotated[
    list[str] | None,
    Option(
        metavar="GLOB",
        help="Convergence or shear maps, flat or HEALPix, to use in place of the simulator. {bin} "
        "stands for each bin's number. input.kind, input.signs, input.ordering, input.columns and "
        "input.index, given with --set, describe these files.",
    ),
]
MapPixel = Annotated[
    float | None,
    Option(help="The side of a pixel in arcminutes, for flat maps whose files omit it."),
]
StackOption = Annotated[
    str | None,
    Option(
        metavar="realisations|bins",
        help="What the maps of a stack are. By default the file says.",
    ),
]
MapRedshifts = Annotated[
    str | None,
    Option(
        metavar="Z,Z,...",
        help="The source redshifts of a stack's maps, or of the files that {bin} numbers. They are "
        "weighted by each bin's n(z). By default, those that a file lists.",
    ),
]
Verbose = Annotated[bool, Option("--verbose", "-v", help="Show Dask's and Prefect's logs.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"massdist {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    # Each worker is one core, and the driver should not take the others'.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def _dataset(source: list[str], out: str | None, sets: list[str] | None, **base: Any) -> "Dataset":
    from massdist.settings.loading import load_config, parse_overrides

    if len(source) > 1 and (settings := [name for name in source if name.endswith(".toml")]):
        raise InputError(f"give {settings[0]} alone, and other data with --set input.path=...")
    # Several names are a glob that the shell has expanded.
    given = source[0] if len(source) == 1 else {"input": {"path": source}}
    config = load_config(given, out, base | parse_overrides(sets or []))

    from massdist.survey.dataset import open_dataset

    return open_dataset(config)


@contextmanager
def _watching(verbose: bool = False) -> Iterator["Observer"]:
    from massdist.stages.observer import Observer
    from massdist.views.terminal import Bars

    if verbose:
        logging.basicConfig()
        logging.getLogger("massdist").setLevel(logging.INFO)
    bars = Bars()

    class Terminal(Observer):
        def say(self, text: str) -> None:
            bars.say(text)

        def warn(self, text: str) -> None:
            bars.say(f"Warning: {text}", "yellow")

        def progress(self, stages: dict[str, tuple[float, int]]) -> None:
            bars.update(stages)

    try:
        yield Terminal()
    finally:
        bars.close()


def _survey(dataset: "Dataset", prefect: bool | None, verbose: bool) -> "Run":
    from massdist.api import conduct
    from massdist.stages.survey import PartialRunError, run_survey
    from massdist.views.terminal import show_summary

    try:
        with _watching(verbose) as observer:
            finished = conduct("survey", partial(run_survey, dataset), observer, prefect)
    except PartialRunError as error:
        if error.run:
            show_summary(error.run)
        raise
    show_summary(finished)
    return finished


@app.command()
def demo(
    out: Annotated[
        str, Option(metavar="DIR", help="The folder to write the run to.")
    ] = "massdist-demo",
    sets: Sets = None,
    prefect: Prefect = None,
    verbose: Verbose = False,
    survey: Annotated[
        bool,
        Option(
            "--survey", help="Map a noisy catalogue of galaxies, and weigh its planted clusters."
        ),
    ] = False,
) -> None:
    """Analyse a simulated sky as the paper does, or with --survey a realistic catalogue."""
    from massdist.forward.simulator.survey import simulate_survey
    from massdist.settings.loading import load_config, parse_overrides
    from massdist.stages import demo as demos
    from massdist.views.terminal import show_finding

    usual = demos.SURVEY_SETTINGS if survey else demos.SKY_SETTINGS
    load_config({}, out, usual | parse_overrides(sets or []))  # before anything is written
    if not survey:
        _survey(_dataset([demos.demo_sky(out)], out, sets, **usual), prefect, verbose)
        return
    truth = simulate_survey()
    known = {"clusters.known": demos.demo_clusters(out, truth)}
    dataset = _dataset([demos.demo_galaxies(out, truth)], out, sets, **usual, **known)
    for found in demos.against_truth(_survey(dataset, prefect, verbose), truth):
        show_finding(found)


@app.command()
def run(
    source: SourceArgument,
    out: Out = None,
    sets: Sets = None,
    prefect: Prefect = None,
    verbose: Verbose = False,
) -> None:
    """Map a catalogue, shear map or simulation, reusing finished work."""
    _survey(_dataset(source, out, sets), prefect, verbose)


@app.command()
def plan(source: SourceArgument, out: Out = None, sets: Sets = None) -> None:
    """Estimate a run's tasks, disk, memory and time, without writing anything."""
    dataset = _dataset(source, out, sets)

    from massdist.stages.plan import estimate
    from massdist.views.terminal import show_facts

    with _watching() as observer:
        estimated = estimate(dataset, observer)
    show_facts(estimated.described())


@app.command()
def inspect(source: SourceArgument, sets: Sets = None) -> None:
    """Check a file's columns, footprint, noise and signs, and suggest settings."""
    dataset = _dataset(source, None, sets)

    from massdist.stages.inspect import inspect_input
    from massdist.views.terminal import say, show_checks, show_facts

    with _watching() as observer:
        found = inspect_input(dataset, observer)
    show_facts(found.facts)
    show_checks(found.checks)
    show_facts({}, found.warnings)
    say("\n# Save what follows as settings.toml, and then: massdist run settings.toml", "dim")
    say(found.settings)


def _cluster(text: str) -> dict[str, float]:
    from massdist.forward.simulator.clusters import KEYS

    with suppress(ValueError):
        if len(numbers := [float(part) for part in text.split(",")]) in (2, 4, 5):
            return dict(zip(KEYS, numbers, strict=False))
    raise InputError(
        f"--cluster {text}: write a mass and a redshift, like --cluster 8e14,0.3, and then perhaps "
        "RA and Dec, and a concentration"
    )


class SimulationKind(StrEnum):
    sky = "sky"
    field = "field"
    catalogue = "catalogue"


@app.command()
def simulate(
    path: Annotated[
        Path, Argument(metavar="FILE", help="The new .fits, .npy, .parquet or .csv file.")
    ],
    kind: Annotated[
        SimulationKind | None,
        Option(
            help="Whether to write a HEALPix sky, a flat map or a catalogue of galaxies. "
            "By default .npy is a flat map, .parquet and .csv are catalogues, and .fits is a sky "
            "unless it has --cluster or --cosmology."
        ),
    ] = None,
    nside: Annotated[int, Option(help="The resolution of a HEALPix sky.")] = 256,
    halos: Annotated[
        int, Option(min=0, max=100_000, help="How many halos to plant in a sky.")
    ] = 100,
    ra: Annotated[
        float,
        Option(min=-360, max=360, help="The RA of a field's or a catalogue's centre, in degrees."),
    ] = 150.0,
    dec: Annotated[float, Option(help="The Dec of that centre, in degrees.")] = 2.0,
    side: Annotated[float, Option(help="The side of a field or a catalogue, in degrees.")] = 1.0,
    pixels: Annotated[int, Option(help="How many pixels a field has on a side.")] = 256,
    density: Annotated[
        float, Option(help="How many galaxies a catalogue has in each arcmin².")
    ] = 30.0,
    redshifts: Annotated[
        bool, Option("--redshifts", help="Give each galaxy a redshift, in a column z.")
    ] = False,
    clusters: Annotated[
        list[str] | None,
        Option(
            "--cluster",
            metavar="MASS,Z[,RA,DEC[,C]]",
            help="An NFW halo to plant in a catalogue, such as 8e14,0.3. Its mass is M200c in "
            "solar masses. By default it lies at the centre, and has the usual concentration.",
        ),
    ] = None,
    cosmology: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE",
            help="A cosmological parameter, as in sigma_8=0.8. With any, a catalogue is lensed by "
            "the physical sky, and its galaxies have redshifts.",
        ),
    ] = None,
    seed: Annotated[int, Option(min=0, help="The seed of every random draw.")] = 0,
) -> None:
    """Write a lognormal simulation with planted halos, or a catalogue of a given cosmology."""
    from massdist.forward.simulator import files

    by_suffix = {".npy": "field", ".parquet": "catalogue", ".csv": "catalogue"}
    chosen = kind or by_suffix.get(path.suffix, "catalogue" if clusters or cosmology else "sky")
    if cosmology and chosen != "catalogue":
        raise InputError("--cosmology is for a catalogue. For maps, call massdist.simulate_lensing")
    if clusters and chosen != "catalogue":
        raise InputError(
            "--cluster plants a halo before galaxies. Write a catalogue, or leave it out"
        )
    match chosen:
        case "sky":
            files.write_sky(path, nside=nside, halos=halos, seed=seed)
        case "field":
            files.write_field(path, ra=ra, dec=dec, side_deg=side, pixels=pixels, seed=seed)
        case _:
            files.write_catalogue(
                path,
                ra=ra,
                dec=dec,
                side_deg=side,
                density=density,
                seed=seed,
                redshifts=redshifts,
                clusters=[*map(_cluster, clusters or [])],
                cosmology=_parameters("--cosmology", cosmology) or None,
            )
    print(f"Wrote {path}" + (f" and {files.clusters_file(path)}" if clusters else ""))


def _numbers(option: str, text: str, *, between: str, like: str) -> list[float]:
    try:
        return [float(part) for part in text.split(between)]
    except ValueError:
        raise InputError(f"{option} {text}: write numbers, like {option} {like}") from None


def _redshifts(text: str | None) -> list[float] | None:
    return _numbers("--redshifts", text, between=",", like="0.5,1,1.5") if text else None


def _assigned(option: str, assignments: list[str] | None, like: str) -> dict[str, str]:
    """The text after each name."""
    found = {}
    for assignment in assignments or []:
        name, _, text = (part.strip() for part in assignment.partition("="))
        if not (name and text) or name in found:
            raise InputError(f"{option} {assignment}: give each name once, like {option} {like}")
        found[name] = text
    return found


@app.command()
def calibrate(
    folder: FolderArgument,
    mocks: Annotated[int, Option(help="How many mocks to make of each case.")] = 70,
    maps: SimulatedMaps = None,
    pixel_arcmin: MapPixel = None,
    stack: StackOption = None,
    redshifts: MapRedshifts = None,
    sets: Sets = None,
    prefect: Prefect = None,
    verbose: Verbose = False,
) -> None:
    """Measure each method's coverage and the selection function, with a run's mask and noise."""
    from massdist.api import conduct
    from massdist.settings.loading import parse_overrides
    from massdist.stages.calibrate import run_calibration
    from massdist.stages.reopen import reopen
    from massdist.views.terminal import show_calibration, show_selection

    request = reopen(
        folder,
        count=mocks,
        maps=maps,
        pixel_arcmin=pixel_arcmin,
        stack=stack,
        redshifts=_redshifts(redshifts),
        overrides=parse_overrides(sets or []),
    )
    with _watching(verbose) as observer:
        finished = conduct("calibration", partial(run_calibration, request), observer, prefect)
    show_calibration(finished)
    show_selection(finished)


def _parameters(option: str, assignments: list[str] | None) -> dict[str, float]:
    parameters = {}
    for assignment in assignments or []:
        name, _, number = assignment.partition("=")
        try:
            parameters[name.strip()] = float(number)
        except ValueError:
            raise InputError(
                f"{option} {assignment}: write a name and a number, like {option} omega_m=0.3"
            ) from None
    return parameters


@app.command()
def mocks(
    folder: FolderArgument,
    maps: SimulatedMaps = None,
    count: Annotated[int, Option(help="How many mocks to make for each set.")] = 100,
    name: Annotated[
        str, Option(help="The set's name. The run's other sets are kept.")
    ] = "fiducial",
    amplitude: Annotated[float, Option(help="A factor by which to multiply the maps.")] = 1.0,
    parameters: Annotated[
        list[str] | None,
        Option(
            "--parameter",
            metavar="NAME=VALUE",
            help="A parameter of the set, as in omega_m=0.3. It sets the simulator's cosmology, or "
            "describes your maps. The systematics m, dz and a_ia are applied to every bin, or "
            "with a name like dz_z2 to one bin.",
        ),
    ] = None,
    design: Annotated[
        str | None,
        Option(metavar="FILE", help="A table with a row for each set: name, maps and parameters."),
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=LOW:HIGH",
            help="A parameter's range in a Latin hypercube of sets, as in omega_m=0.2:0.4.",
        ),
    ] = None,
    size: Annotated[
        int | None,
        Option(
            "--sets",
            help="How many sets the hypercube has. By default, 8 for each parameter and 8 more.",
        ),
    ] = None,
    pixel_arcmin: MapPixel = None,
    stack: StackOption = None,
    redshifts: MapRedshifts = None,
    delete: Annotated[
        str | None, Option(metavar="NAME", help="Delete the set of this name, and make none.")
    ] = None,
    sets: Sets = None,
    prefect: Prefect = None,
    verbose: Verbose = False,
) -> None:
    """Put simulations through a run's own galaxies, and compare their statistics with its own."""
    from massdist.api import conduct, delete_mocks
    from massdist.settings.loading import parse_overrides
    from massdist.stages.designs import request_sets
    from massdist.stages.mocks import run_mocks
    from massdist.stages.reopen import reopen
    from massdist.views.terminal import say, show_mocks

    if delete is not None:
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as said:
            delete_mocks(folder, delete)
        for warning in said or []:
            say(f"Warning: {warning.message}", "yellow")
        say(f"Deleted the set `{delete}`. `massdist prune` frees the space of its stored work.")
        return
    reopened = reopen(
        folder,
        count=count,
        maps=maps,
        pixel_arcmin=pixel_arcmin,
        stack=stack,
        redshifts=_redshifts(redshifts),
        overrides=parse_overrides(sets or []),
        has_design=design is not None,
    )
    ranges = {
        parameter: _numbers("--vary", text, between=":", like="omega_m=0.2:0.4")
        for parameter, text in _assigned("--vary", vary, "omega_m=0.2:0.4").items()
    }
    requests = request_sets(
        reopened,
        name=name,
        amplitude=amplitude,
        parameters=_parameters("--parameter", parameters),
        design=design,
        vary=ranges,
        sets=size,
    )
    with _watching(verbose) as observer:
        finished = conduct("mocks", partial(run_mocks, requests), observer, prefect)
    show_mocks(finished, [request.name for request in requests])


def _listed(given: list[str] | None) -> list[str]:
    """An option may be repeated, or have commas between its values."""
    return [name.strip() for names in given or [] for name in names.split(",")]


@app.command()
def constrain(
    folder: FolderArgument,
    priors: Annotated[
        list[str] | None,
        Option(
            "--prior",
            metavar="NAME=PRIOR",
            help="A parameter's prior. Write m=0+-0.01 for a Gaussian, a_ia=-1:1 for a flat range, "
            "or dz=0 to fix it. By default it is flat over the range of the sets.",
        ),
    ] = None,
    use: Annotated[
        list[str] | None, Option(metavar="GLOB", help="The sets to use. By default, all.")
    ] = None,
    ignore: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A number that the sets carry, but that should not be fitted."),
    ] = None,
    cases: Annotated[
        list[str] | None, Option(metavar="NAMES", help="The cases to fit. By default, all.")
    ] = None,
    filters: Annotated[
        list[str] | None, Option(metavar="NAMES", help="The filters to fit. By default, all.")
    ] = None,
    measures: Annotated[
        list[str] | None, Option(metavar="NAMES", help="The measures to fit. By default, peaks.")
    ] = None,
    snr: Annotated[
        str | None, Option(metavar="LOW:HIGH", help="Fit only the bins that start in this range.")
    ] = None,
    seed: Annotated[int, Option(min=0, help="The seed of the sampler.")] = 0,
    prefect: Prefect = None,
    verbose: Verbose = False,
) -> None:
    """Constrain the parameters that vary among a run's sets of mocks, and S8."""
    from massdist.api import conduct
    from massdist.stages.constrain import ConstraintRequest, run_constraints
    from massdist.views.terminal import show_constraints

    ends = _numbers("--snr", snr or "-inf:inf", between=":", like="0:4")
    if len(ends) != 2:
        raise InputError(f"--snr {snr}: write both ends, like --snr 0:4")
    request = ConstraintRequest(
        folder=folder,
        priors=_assigned("--prior", priors, "m=0+-0.01"),
        use=_listed(use),
        ignore=_listed(ignore),
        cases=_listed(cases) or None,
        filters=_listed(filters) or None,
        measures=_listed(measures) or None,
        snr=(ends[0], ends[1]),
        seed=seed,
    )
    with _watching(verbose) as observer:
        finished = conduct("constrain", partial(run_constraints, request), observer, prefect)
    show_constraints(finished)


@app.command()
def status(folder: FolderArgument) -> None:
    """Show which of a run's maps are done, pending and failed. It works during a run too."""
    from massdist.store.run import open_run
    from massdist.views.terminal import show_status

    show_status(open_run(folder).latest())


@app.command()
def report(folder: FolderArgument) -> None:
    """Write DIR/report.html, one file to send to a colleague."""
    from massdist.store.run import open_run, save_report
    from massdist.views.report import report_html

    opened = open_run(folder)
    print(f"Wrote {redact(save_report(opened, report_html(opened)))}")


@app.command()
def dashboard(
    folder: FolderArgument,
    port: Annotated[
        int, Option(min=0, max=65535, help="The port to listen on. With 0, any free one is taken.")
    ] = 5006,
    host: Annotated[str, Option(help="The address to listen on.")] = "127.0.0.1",
    browser: Annotated[bool, Option("--open", help="Open the dashboard in a browser.")] = False,
    overlay: Annotated[
        str | None,
        Option(metavar="FILE", help="A table of your own objects to draw, with their RA and Dec."),
    ] = None,
    prefix: Annotated[
        str,
        Option(
            metavar="PATH",
            help="The path under which a proxy serves it, as in /user/me/proxy/absolute/5006.",
        ),
    ] = "",
    allowed_hosts: Annotated[
        list[str] | None,
        Option(
            "--allow-host",
            metavar="NAME",
            help="The host name of a proxy that may serve it, as in hub.example.org.",
        ),
    ] = None,
) -> None:
    """Explore a run in a browser."""
    from massdist.views.dashboard import serve

    serve(
        folder,
        host=host,
        port=port,
        open_browser=browser,
        overlay=overlay,
        prefix=prefix,
        allowed_hosts=_listed(allowed_hosts),
    )


@app.command()
def export(
    folder: FolderArgument,
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="The folder to write to. By default it is export, in the run's folder.",
        ),
    ] = None,
    formats: Annotated[
        list[str] | None,
        Option(
            "--format",
            help="What to write: maps, healpix, csv, fits, regions, sacc or hips. By default it is "
            "all of them but hips.",
        ),
    ] = None,
) -> None:
    """Write FITS and HEALPix maps, tables, DS9 regions, SACC and HiPS."""
    from massdist.store.run import open_run
    from massdist.views import export as exports
    from massdist.views.terminal import say

    destination = out or Path("" if "://" in folder else folder, "export")
    written = exports.export(open_run(folder), destination, _listed(formats), say)
    print(f"Wrote {len(written):,} files to {destination}")


@app.command()
def prune(folder: FolderArgument) -> None:
    """Delete stored work that neither the last run nor a set of mocks needs."""
    from massdist.store.prune import prune_run

    print(f"Freed {prune_run(folder) / 1e6:,.1f} MB")


def _rejoined(arguments: list[str]) -> list[str]:
    """Mend a value like `--set input.signs=[1, -1]`, which the shell splits at its space."""
    joined: list[str] = []
    for argument in arguments:
        is_value = joined[-2:-1] == ["--set"] and not argument.startswith("--")
        if is_value and joined[-1].count("[") > joined[-1].count("]"):
            argument = f"{joined.pop()} {argument}"
        joined.append(argument)
    return joined


def _in_words(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return f"{out_of_memory(error)}. {LESS_MEMORY}"
    if isinstance(error, OSError) and error.filename:
        return f"cannot use {redact(str(error.filename))} ({cause_of(error)}). Check that path"
    return redact(str(error))


def main() -> None:
    """Exits with 0 when done, 2 for bad input or settings, 130 on Ctrl-C and 1 otherwise."""
    from massdist.engine.processes import interrupted_promptly
    from massdist.views.plain import use_plain_characters_if_needed

    # Imports make a million objects that last. Collecting among them, and again at the exit, would
    # take a fifth of a small run.
    gc.set_threshold(200_000, 10, 100)
    atexit.register(gc.freeze)
    use_plain_characters_if_needed()
    try:
        with interrupted_promptly():
            app(_rejoined(sys.argv[1:]), prog_name="massdist")
    except (InputError, RunError, OSError, MemoryError) as error:
        from massdist.views.terminal import say

        say(f"Error: {_in_words(error)}", "red", stderr=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
