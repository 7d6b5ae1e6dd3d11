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
        description="Local processes, by default as cores and memory allow; 0 works in this "
        "process. With `slurm`, the number of jobs.",
    )
    address: str | None = Field(default=None, description="A running Dask scheduler.")
    tls_ca_file: str | None = Field(default=None, description="For a `tls://` address.")
    tls_cert: str | None = Field(default=None, description="The client's certificate.")
    tls_key: str | None = Field(default=None, description="Its key, if in a separate file.")
    slurm: dict[str, Any] | None = Field(
        default=None, description="Arguments of dask-jobqueue's `SLURMCluster`."
    )
    host: str = Field(
        default="127.0.0.1",
        description="Where a scheduler that massdist starts listens. Slurm nodes must reach it.",
    )
    wait_seconds: Positive = Field(
        default=3600.0, description="How long to wait while the cluster has no workers."
    )
    threshold_batch: Count | None = Field(
        default=None, description="Thresholds in a task; by default about a second's work."
    )
    pointing_batch: Count | None = Field(default=None, description="Pointings in a task, likewise.")

    @property
    def is_local(self) -> bool:
        return not self.address and self.slurm is None

    @model_validator(mode="after")
    def _one_cluster(self) -> Self:
        if self.address and self.slurm is not None:
            raise ValueError("give either address or slurm, not both")
        return self
