"""Follows each guide as its reader would, and writes what it prints and draws into the manual.

Run it as `python -m docs.guides`. In a guide, a `toml` block is saved under the name that the text
last gave, or is added to that file. A `text` block takes the output of the last block that ran,
or the part of it that the comment above it names.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
GUIDES = sorted(HERE.glob("guide-*.md"))
BLOCK = re.compile(r"^(?:<!-- (The output.*) -->\n)?```(\w+)\n((?s:.*?))^```$", re.MULTILINE)


def printed_by(arguments, folder):
    """Without the folder's own path, which is no reader's."""
    environment = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}
    done = subprocess.run(
        [sys.executable, "-u", *arguments],
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(f"{shlex.join(arguments)} failed:\n{done.stdout}")
    return done.stdout.replace(f"{folder.resolve()}/", "")


def excerpt(output, comment):
    """From the line that starts with the comment's first quotation, up to that with its second."""
    lines = [line.rstrip() for line in output.splitlines()]
    for is_end, start in enumerate(re.findall('"(.*?)"', comment)):
        found = [number for number, line in enumerate(lines) if line.startswith(start)]
        if not found:
            raise RuntimeError(f'no line starts with "{start}" in:\n{output}')
        lines = lines[: found[0]] if is_end else lines[found[0] :]
    return "\n".join(lines).strip("\n") + "\n"


def followed(guide, folder):
    """The guide's text, with the output that it gives today."""
    text, output = guide.read_text(), ""

    def follow(block):
        nonlocal output
        comment, language, body = block.groups()
        if language == "toml":
            name = re.findall(r"`(\w+\.toml)`", text[: block.start()])[-1]
            with (folder / name).open("a") as file:
                file.write(f"{body}\n")
        elif language == "console":
            commands = map(shlex.split, body.splitlines())
            output = "".join(printed_by(["-m", *command], folder) for command in commands)
        elif language == "python":
            output = printed_by(["-c", body], folder)
        else:
            return f"<!-- {comment} -->\n```text\n{excerpt(output, comment)}```"
        return block[0]

    return BLOCK.sub(follow, text)


def figures_of(guide):
    return re.findall(r"\]\(images/(.*?)\)", guide.read_text())


if __name__ == "__main__":
    for guide in map(Path, sys.argv[1:] or GUIDES):
        with tempfile.TemporaryDirectory() as folder:
            guide.write_text(followed(guide, Path(folder)))
            for name in figures_of(guide):
                shutil.copy(Path(folder, name), HERE / "images")
