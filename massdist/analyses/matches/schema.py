"""The tables of known objects, and of how many peaks they match."""

from massdist.store.schema import CASE, DEC, PATCH, RA, Table, integer, real, text

KNOWN = Table(
    "known_objects",
    "Those of `clusters.known` that lie inside the footprint",
    keys=[PATCH, CASE, text("name", "The object's own, or its place in the list")],
    values=[RA, DEC, real("z", "Redshift")],
)
MATCHES = Table(
    "matches",
    "How many peaks above each S/N are matched with known objects, beside chance",
    keys=[CASE, real("snr", "The least S/N of these peaks")],
    values=[
        integer("peaks", "Peaks at least as high"),
        integer("matched", "Those of them that have a `match`"),
        real("by_chance", "How many would, if the known objects were scattered over each patch"),
    ],
)
