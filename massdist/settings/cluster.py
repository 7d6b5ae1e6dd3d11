"""The `[cluster]` section, which is all that the engine knows of the settings."""

from typing import Any, Self

from pydantic import Field, StrictInt, model_validator

from massdist.settings.values import Count, Positive, Section


class ClusterSettings(Section):
    """Where tasks run. Nothing here changes a result."""

    workers: StrictInt | None = Field(
        default=None,
        ge=0,
        le=10_000,
        description="How many local processes to start, or with `slurm` how many jobs. With 0, "
        "the work is done in this process. By default there are as many as the cores "
        "and the memory allow.",
    )
    address: str | None = Field(
        default=None, description="The address of a Dask scheduler that is already running."
    )
    tls_ca_file: str | None = Field(
        default=None, description="The certificate authority's file, for a `tls://` address."
    )
    tls_cert: str | None = Field(
        default=None, description="The client's certificate, for a `tls://` address."
    )
    tls_key: str | None = Field(
        default=None, description="The client's key, if that is not in the certificate's file."
    )
    slurm: dict[str, Any] | None = Field(
        default=None,
        description="Arguments for dask-jobqueue's `SLURMCluster`. With them, the run submits "
        "its own workers to Slurm.",
    )
    host: str = Field(
        default="127.0.0.1",
        description="Where a scheduler that massdist starts listens. Slurm nodes must reach it.",
    )
    wait_seconds: Positive = Field(
        default=3600.0, description="How many seconds to wait while the cluster has no workers."
    )
    threshold_batch: Count | None = Field(
        default=None,
        description="How many thresholds go in one task. By default, about a second's work does.",
    )
    pointing_batch: Count | None = Field(
        default=None,
        description="How many pointings go in one task. By default, about a second's work does.",
    )

    @property
    def is_local(self) -> bool:
        return not self.address and self.slurm is None

    @model_validator(mode="after")
    def _one_cluster(self) -> Self:
        if self.address and self.slurm is not None:
            raise ValueError("give either address or slurm, not both")
        return self
