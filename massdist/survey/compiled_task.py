"""The base of every task that calls compiled code."""

from massdist.engine.tasks import R, Task


class CompiledTask(Task[R]):
    """It waits for the kernels to be compiled, so that its own time is that of its work."""

    def prepare(self) -> None:
        """Compile the kernels, unless this machine has them already."""
        from massdist.warmup import ensure_compiled

        ensure_compiled()
