"""NFW halos, fitted to the galaxies about each known object and each high peak."""

from collections.abc import Iterator, Sequence

from massdist.analyses.base import Analysis, Choice, Piece, Row
from massdist.analyses.detections.analysis import DETECTIONS
from massdist.analyses.halos.crowding import stronger_companions, with_twins
from massdist.analyses.halos.dealing import BATCH, deal
from massdist.analyses.halos.rows import FittedTarget, halo_row, profile_rows
from massdist.analyses.halos.schema import HALOS, PROFILES
from massdist.analyses.halos.stacking import stack_tables
from massdist.analyses.halos.targets import is_behind_sources, targets_of
from massdist.analyses.matches.analysis import KNOWN_OBJECTS
from massdist.analyses.results import Results, Scope
from massdist.analyses.setup import Setup
from massdist.engine.tasks import Job
from massdist.errors import InputError
from massdist.inputs.names import listing
from massdist.physics.nfw import USUAL_DEFINITION

USUAL_SNR = 5.0
HALO_SECONDS = 0.1
MOST_NAMED = 5
FALSE_ALARMS = 0.003  # the share of runs that are warned of an offset by chance


def _enabled(setup: Setup) -> bool:
    """For all the galaxies together. Redshift bins enter through their weights."""
    return setup.config.clusters.enabled and not setup.case.bins and setup.galaxies is not None


def _choose(setups: Sequence[Setup]) -> Choice:
    config = setups[0].config
    if not config.clusters.enabled:
        return {}, []
    if setups[0].galaxies is None:
        why = "masses are fitted to a catalogue of galaxies' shapes, and these data are not one"
        if config.clusters.known is None:
            raise InputError(f"{why}. Remove [clusters], or give clusters.known to match the peaks")
        return {}, [f"The peaks are only matched with the known objects: {why}."]
    least = config.clusters.min_snr or max(USUAL_SNR, config.peaks.snr_floor)
    return {"min_snr": least, "mass": config.clusters.mass or USUAL_DEFINITION}, []


def _job(survey: Results) -> Job[list[FittedTarget]]:
    """Those that lie on the data."""
    targets = targets_of(survey)
    inside = {
        name
        for each in survey.patches
        if KNOWN_OBJECTS in each
        for name in each[KNOWN_OBJECTS].names
    }
    behind = [each for each in targets if is_behind_sources(each, survey.setup)]
    fitted = [FittedTarget(each, None) for each in behind if each.name in inside]
    if targets := [each for each in targets if not is_behind_sources(each, survey.setup)]:
        targets = with_twins(targets, survey.setup.config.cosmology.universe)
        batches, tasks = zip(*deal(survey, targets), strict=True)
        for batch, weighed in zip(batches, (yield from survey.ask("halos", *tasks)), strict=True):
            fitted += [
                FittedTarget(target, own.halo)
                for target, own in zip(batch, weighed.each, strict=True)
                if own.on_data
            ]
    return fitted


def _rows(results: Results) -> list[Row]:
    setups = {each.setup.patch.index: each.setup for each in results.patches}
    fitted = results.of(HALO_MASSES)[0]
    companions = stronger_companions(fitted, results.setup.config.cosmology.universe)
    return [
        halo_row(each, setups[each.target.patch]) | {"beside": name}
        for each, name in zip(fitted, companions, strict=True)
    ]


def _twins(results: Results) -> set[str]:
    return {each.target.name for each in results.of(HALO_MASSES)[0] if each.target.twin}


def _tables(results: Results) -> Iterator[Piece]:
    setup, rows = results.setup, results.once(_rows)
    halos = [each.halo for each in results.of(HALO_MASSES)[0]]
    weighed = [(row, halo) for row, halo in zip(rows, halos, strict=True) if halo]
    yield HALOS, rows
    yield PROFILES, [ring for row, halo in weighed for ring in profile_rows(row, halo, setup)]
    twins = results.once(_twins)
    stacked = [
        halo
        for row, halo in weighed
        if row["known"] and "mass" in row and "z_low" not in row and row["name"] not in twins
    ]
    definition = setup.config.clusters.mass or USUAL_DEFINITION
    yield from stack_tables(stacked, setup.config.cosmology.universe, definition)


def _named(rows: list[Row]) -> str:
    return listing([row["name"] for row in rows], MOST_NAMED)


def _warnings(results: Results) -> Iterator[str]:
    setup, rows = results.setup, results.once(_rows)
    if setup.sources is None:
        column = setup.config.redshift.column
        cause = f'"{column}" holds bin numbers, and not' if column else "nothing gives"
        lenses = "" if all(row["z"] for row in rows) else " Give clusters.redshift as well."
        yield (
            f"The halos have angular fits and no masses, because {cause} the sources' redshifts. "
            "Give n(z) files or one redshift, as in --set redshift.distribution=1.0"
            f"{'' if column else ', or a column of them with redshift.column'}.{lenses}"
        )
    if vacuous := [row for row in rows if row["label"] == "vacuous"]:
        yield (
            f"Too few sources lie behind {_named(vacuous)} to give a mass, or they are lensed too "
            "weakly. A lens must lie between us and its sources: check the redshifts of both."
        )
    if barely := [row for row in rows if row["label"] == "uncalibrated"]:
        yield (
            f"The sources lie barely behind {_named(barely)}, so a small error in their redshifts "
            "would change the mass greatly. Do not quote it."
        )
    twins = results.once(_twins)
    if repeated := [row for row in rows if row["name"] in twins]:
        yield (
            f"The list seems to have some clusters twice. {_named(repeated)} cannot be told from "
            "the object that the halos table gives as `beside`. Each was fitted as the whole "
            "halo, and the stack counts it once."
        )
    limits = [row for row in rows if row["known"] and row.get("mass_low") == 0]
    if shadowed := [row for row in limits if row["beside"] and row["name"] not in twins]:
        yield (
            f"The limit on {_named(shadowed)} is on a further halo, next to a clear one that the "
            "halos table gives as `beside`. If the two are one cluster, its mass is in that row."
        )
    # The limit is shared out, so that a long list does not raise a false alarm.
    tested = [row for row in rows if "offset_p" in row]
    if displaced := [row for row in tested if row["offset_p"] < FALSE_ALARMS / len(tested)]:
        yield (
            f"The mass is offset from the listed position of {_named(displaced)}, and a fit that "
            "is off centre can come out low. See `offset_arcmin` in the halos table. For a free "
            "centre, leave it out of clusters.known."
        )
    if unmixed := [row for row in rows if row["label"] == "unmixed"]:
        yield f"The posterior of {_named(unmixed)} could not be sampled well. Do not quote it."


def _notes(results: Results) -> Iterator[str]:
    if unknown := [row for row in results.once(_rows) if "z_low" in row]:
        yield (
            f"No redshift was given for {_named(unknown)}, so the mass rests partly on a prior "
            "for it. Give one in clusters.known, or with clusters.redshift."
        )


def _expected_halos(setup: Setup) -> int:
    """The known objects, and a peak or two."""
    return 2 + (setup.known.ra.size if setup.known else 0)


HALO_MASSES: Analysis[list[FittedTarget]] = Analysis(
    name="halos",
    bar="halos",
    section="clusters",
    scope=Scope.SURVEY,
    job=_job,
    needs=(DETECTIONS, KNOWN_OBJECTS),
    enabled=_enabled,
    choose=_choose,
    tasks=lambda setup: -(-_expected_halos(setup) // BATCH),
    seconds=lambda setup: HALO_SECONDS * _expected_halos(setup),
    tables=_tables,
    warnings=_warnings,
    notes=_notes,
)
