"""The errors that massdist explains to its user rather than showing as a traceback."""

import re
from collections.abc import Sequence

# The first branch allows slashes in a password, which cloud secrets have, but not in host:port/.
_CREDENTIALS = re.compile(r"(?<=://)(?:[^\s/:@]*:(?!\d+/)\S*@|[^\s/?]*@)")
_QUERY = re.compile(r"""(://[^\s?'"]*)\?[^\s'"]*?(?=[:,.;)]?(?:[\s'"]|$))""")


class InputError(ValueError):
    """Bad input or settings. The message names the cause and the way out; the exit status is 2."""


class UnreachableError(InputError):
    """An input's server does not answer. In the middle of a run, that is waited out."""


class FolderInUseError(InputError):
    """Another run is working in the output folder. The same call will succeed once it has ended."""


class RunError(RuntimeError):
    """Sound input, but the work could not be finished. The exit status is 1."""


class CollapseError(RunError):
    """The paper's hierarchical rule for μ ran away, which would leave an empty map."""


class Advice(str):
    """A warning whose remedy is certain enough to go into a settings file: `settings`, by key."""

    settings: dict[str, object]

    def __new__(cls, text: str, settings: dict[str, object] | None = None) -> "Advice":
        advice = super().__new__(cls, text)
        advice.settings = settings or {}
        return advice


LESS_MEMORY = (
    "Allow more memory, or make the maps smaller with patches.nside, patches.pixels or sphere.nside"
)


def one_of(name: str, value: str, allowed: Sequence[str]) -> str:
    """`value`, or an `InputError` that lists what is `allowed`."""
    if value not in allowed:
        raise InputError(f'there is no {name} "{value}" here. Choose one of {", ".join(allowed)}')
    return value


def out_of_memory(error: MemoryError) -> str:
    """With what NumPy says that it asked for."""
    return f"memory ran out ({error})" if str(error) else "memory ran out"


def cause_of(error: BaseException | None) -> str:
    """The system's own words for an error, without its number."""
    return redact(getattr(error, "strerror", None) or str(error))


def redact(text: str) -> str:
    """`text` without the credentials and query strings of any URLs in it."""
    return _QUERY.sub(r"\1", _CREDENTIALS.sub("", text))
