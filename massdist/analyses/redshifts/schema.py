"""The table of n(z)."""

from massdist.store.schema import CASE, Table, real

REDSHIFTS = Table(
    "redshifts",
    "The sources' n(z), from `redshift.distribution` or from the column of redshifts",
    keys=[CASE, real("z", "Redshift")],
    values=[real("density", "dn/dz, weighted as the shapes are; its integral is 1")],
)
