"""Finding the files, one for each redshift bin, that a pattern with `{bin}` has for each sky."""

import re
from dataclasses import dataclass

from massdist.errors import InputError, redact
from massdist.inputs.files import expand, file_name, fingerprint, problem, remark

PLACEHOLDER = "{bin}"
_WILDCARD = re.compile(r"(\*\*/|\*+|\?|\[[^]]+\])")

_Words = tuple[str, ...]


@dataclass(frozen=True)
class BinFiles:
    """Each of `skies` has a file for each bin."""

    skies: list[tuple[str, ...]]
    warnings: list[str]


def files_by_bin(pattern: str, bins: int) -> BinFiles:
    """Files are of one sky if what the wildcards stand for in their names is the same."""
    if not bins:
        raise problem(pattern, f"has {PLACEHOLDER}, but the run has no redshift bins. Remove it.")
    if _first_file(pattern, 0) and not _first_file(pattern, bins):
        raise problem(pattern, f"has files that count from 0. Number them from 1 to {bins}.")
    patterns = [pattern.replace(PLACEHOLDER, str(number + 1)) for number in range(bins)]
    named = [{url: _wild_words(own, url) for url in expand(own)} for own in patterns]
    marks = _marks_of_bins(named)
    by_sky = [
        {
            tuple(w for place, w in enumerate(words) if place not in marks): url
            for url, words in own.items()
        }
        for own in named
    ]
    for number, own in enumerate(by_sky, 1):
        for other in by_sky:
            if lacking := sorted(other.keys() - own.keys()):
                raise problem(
                    other[lacking[0]],
                    f"has no partner for bin {number} among {redact(pattern)}. Each sky needs a "
                    "file for every bin: add it, or leave that sky out.",
                )
    skies = [tuple(own[sky] for own in by_sky) for sky in by_sky[0]]
    warnings = [
        f"{file_name(spare)} is not used, as the run's bins are 1 to {bins}. Check that the "
        "simulation has the same bins."
        for number in (0, bins + 1)
        if (spare := _first_file(pattern, number))
    ]
    if marks:
        names = " and ".join(map(file_name, skies[0]))
        warnings.append(
            f"{names} are taken for one sky, although more than the bin's number differs."
        )
    return BinFiles(skies, [remark(pattern, text) for text in warnings])


def _first_file(pattern: str, number: int) -> str | None:
    """Of those for that bin, if there are any."""
    try:
        url = expand(pattern.replace(PLACEHOLDER, str(number)))[0]
        fingerprint(url)  # a name with no wildcard is not looked for until it is read
    except InputError:
        return None
    return url


def _wild_words(pattern: str, url: str) -> _Words:
    """What a glob's wildcards stand for in one of its files, as runs of digits and of the rest."""
    # The folders before the first wildcard may have been written out in full since.
    parts = _WILDCARD.split(pattern)
    parts[0] = parts[0].rpartition("/")[2]
    expression = "".join(
        _as_group(part) if place % 2 else re.escape(part) for place, part in enumerate(parts)
    )
    if len(parts) == 1 or url == pattern:
        return ()
    found = re.search(f"(?:^|/){expression}$", url)
    return tuple(re.findall(r"\d+|\D+", "/".join(found.groups()) if found else url))


def _as_group(wildcard: str) -> str:
    if wildcard == "**/":
        return "((?:.*/)?)"
    # A folder such as "run [2]" is a name, although it looks like a glob.
    return "([^/]*)" if "*" in wildcard else f"([^/]|{re.escape(wildcard)})"


def _marks_of_bins(named: list[dict[str, _Words]]) -> set[int]:
    """The places of words that differ only from bin to bin, such as a source redshift."""
    lengths = {len(words) for own in named for words in own.values()}
    marks = set()
    for place in range(lengths.pop() if len(lengths) == 1 else 0):
        by_bin = [{words[place] for words in own.values()} for own in named]
        if all(len(words) == 1 for words in by_bin) and len(set.union(*by_bin)) > 1:
            marks.add(place)
    return marks
