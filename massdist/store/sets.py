"""The record of each set of mocks. Only the user deletes one."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

from massdist.errors import RunError
from massdist.physics.parameters import standard_name
from massdist.store import format_1
from massdist.store.dependencies import Dependencies, what_changed
from massdist.store.folder import Folder
from massdist.store.keys import digest, product_key
from massdist.store.manifest import Manifest
from massdist.store.products import Products
from massdist.store.schema import Table, flag, integer, real, text

RECORDS = "mock_sets.json"
PARAMETER_NAMES = r"(?a)[A-Za-z]\w{0,39}"

SET = text("set", "The name of a set of mocks")
MOCK_COUNT = integer("mocks", "Mocks in the set")
MOCK_SETS = Table(
    "mock_sets",
    "The sets of mocks. There is a further column for each parameter, `amplitude` among them",
    keys=[SET],
    values=[
        MOCK_COUNT,
        flag("stale", "The run has changed since, so the set no longer describes its data"),
        text("reason", "Why the set is stale"),
        text("sky", "The simulator, or what the simulation's files were taken to be"),
        text("warnings", "What was doubtful about the simulation"),
        integer("seed", "The set's `mock.seed`. Sets with one seed share their noise"),
        text("made", "When the set was made, in UTC"),
        text("key", "A hash of what the set took from the run"),
    ],
    further=real(PARAMETER_NAMES, "A parameter of the set's sky"),
    later=True,
)


@dataclass(frozen=True, kw_only=True)
class MockSet:
    """A set of mocks. Its statistics are in the tables, under its name."""

    name: str
    mocks: int
    dependencies: Dependencies  # what it took from the run
    sky: str
    parameters: dict[str, float] = field(default_factory=dict)
    cosmology: dict[str, float] = field(default_factory=dict)  # of the physical sky, if it served
    hypercube: dict[str, Any] = field(default_factory=dict)  # the one that it is a point of
    seed: int | None = None
    made: str | None = None
    version: str | None = None  # of massdist
    request: dict[str, Any] = field(default_factory=dict)  # its maps, and how they were read
    files: dict[str, str] = field(default_factory=dict)  # fingerprints, by simulation file
    warnings: list[str] = field(default_factory=list)
    product_list: str | None = None  # the key of the product that lists all of its products
    finished: bool = True  # until then, it is recorded only so that `prune` keeps its work

    @property
    def values(self) -> dict[str, float]:
        """Its parameters, with the rest of the physical sky's cosmology."""
        given = set(map(standard_name, self.parameters))
        return self.parameters | {n: value for n, value in self.cosmology.items() if n not in given}

    def has_skies_of(self, other: "MockSet") -> bool:
        """Whether both were made from the same maps in the same way, if not from as many."""
        shared = self.files.keys() & other.files.keys()
        unchanged = all(self.files[url] == other.files[url] for url in shared)
        return unchanged and (self.request, self.seed) == (other.request, other.seed)

    def why_stale(self, manifest: Manifest) -> str | None:
        """None while the set still describes that run's data."""
        return what_changed(self.dependencies, manifest.mock_dependencies)


def stale_message(name: str, reason: str) -> str:
    """For a warning or an error, with the ways out."""
    return (
        f"The set of mocks `{name}` is stale, because {reason}. It is kept, but is not compared "
        "with the data. Make it again with `massdist mocks`, undo the change, or delete it with "
        "`massdist mocks --delete`"
    )


def set_rows(sets: Iterable[MockSet], manifest: Manifest) -> list[dict[str, Any]]:
    """Those of the `mock_sets` table."""
    return [
        {
            "set": each.name,
            "mocks": each.mocks,
            "stale": each.why_stale(manifest) is not None,
            "reason": each.why_stale(manifest),
            "sky": each.sky,
            "warnings": " ".join(f"{text.removesuffix('.')}." for text in each.warnings) or None,
            "seed": each.seed if (each.seed or 0) < 2**63 else None,  # the column has 64 bits
            "made": each.made,
            "key": digest(each.dependencies) if each.dependencies else None,
            **each.values,
        }
        for each in sets
        if each.finished
    ]


def read_sets(folder: Folder, manifest: Manifest) -> list[MockSet]:
    """Every record, finished or not. `manifest` is that of the folder's finished run."""
    if folder.format_version() == 1:
        return _format_1_sets(folder, manifest)
    if not folder.exists(RECORDS):
        return []
    try:
        return [MockSet(**record) for record in folder.read_json(RECORDS)]
    except TypeError:
        raise RunError(
            f"{folder}: {RECORDS} is damaged. Restore it, or delete it and make the mocks again, "
            "which reuses their stored work"
        ) from None


def _format_1_sets(folder: Folder, manifest: Manifest) -> list[MockSet]:
    """Format 1 removed its sets as soon as the run changed, so any that are left are the run's."""
    dependencies = manifest.mock_dependencies
    if dependencies:  # Its mocks never had reduced shear, whatever the run had.
        dependencies = dependencies | {"input.reduced_shear": False}
    sky = "not recorded: the set was made by an earlier release"
    return [
        MockSet(name=name, mocks=size, dependencies=dependencies, sky=sky)
        for name, size in format_1.set_sizes(folder).items()
    ]


def write_sets(folder: Folder, sets: Iterable[MockSet]) -> None:
    """Replace all the records."""
    folder.write_json(RECORDS, [asdict(each) for each in sets])


def save_product_list(products: Products, keys: Iterable[str]) -> str:
    """Apart from the record, since a survey's set has many thousands. Returns its own key."""
    listed = sorted(set(keys))
    products.save(key := product_key("sets", "", listed), {"keys": listed})
    return key


def products_of(products: Products, mock_set: MockSet) -> list[str]:
    """The keys of all that the set needs in order to grow or resume without working again."""
    if mock_set.product_list is None:
        return []
    if (facts := products.finished(mock_set.product_list)) is None:
        raise RunError(
            f"{products.folder}: the list of the products of the set `{mock_set.name}` is "
            "damaged. Make the set again, which reuses its stored work"
        )
    return [mock_set.product_list, *facts["keys"]]
