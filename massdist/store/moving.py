"""Following a run folder that has been moved or copied, with the input files inside it."""

import re
from typing import Any

from massdist.errors import redact
from massdist.store.folder import Folder


def settings_at(folder: Folder, settings: dict[str, Any]) -> dict[str, Any]:
    """A run's settings, with the paths into its folder leading to where that is now."""
    if not (output := settings.get("output")) or Folder.at(output).url == redact(folder.url):
        return settings
    # `output` is as the user wrote it, but the files that a run keeps are named by their real path.
    homes = [f"{home}/" for home in (output.rstrip("/"), Folder.at(output).url)]

    def followed(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: followed(item) for key, item in value.items()}
        if isinstance(value, list):
            return [followed(item) for item in value]
        for home in homes if isinstance(value, str) else ():
            if value.startswith(home) and _holds(folder, name := value.removeprefix(home)):
                return redact(folder.locate(name))
        return value

    return followed(settings) | {"output": redact(folder.url)}


def _holds(folder: Folder, name: str) -> bool:
    """For a glob, whether the folder that it searches is there."""
    fixed = re.sub(r"[^/]*[*?\[].*", "", name)
    return folder.exists(name) or (fixed != name and folder.exists(fixed))
