"""Run a guide's examples, and write it again with what each prints and draws.

python docs/run_guide.py docs/guides/NAME.md
"""

import io
import os
import re
import shlex
import shutil
import sys
import tempfile
import warnings
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib.pyplot as plt

from bayes_mortality.cli import main

DOCS = Path(__file__).resolve().parent
GENERATED = DOCS / "generated"
EXAMPLE = re.compile(r"```(python|sh)\n(.*?)```", re.DOTALL)


def run_commands(code):
    for command in re.findall(r"^bayes-mortality (.*)", code, re.MULTILINE):
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as errors:
            status = main(shlex.split(command, comments=True))
        if status:
            raise SystemExit(f"{command} failed: {errors.getvalue()}")


def with_results(guide):
    """The guide's text, with the output and the figures of each Python example below it."""
    text = guide.read_text()
    names = {}
    pictures = []

    def followed_by_results(example):
        language, code = example.groups()
        if language == "sh":
            run_commands(code)
            return example[0]
        with redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings(action="ignore"):
            exec(code, names)
        parts = [example[0]]
        if printed.getvalue():
            parts.append(f"```text\n{printed.getvalue()}```")
        for figure in map(plt.figure, plt.get_fignums()):
            pictures.append(f"{guide.stem}_{len(pictures) + 1}.png")
            figure.savefig(GENERATED / pictures[-1], dpi=110, bbox_inches="tight")
            title = " ".join(figure.axes[0].get_title().split()) or "The result of the example"
            parts.append(f"![{title}](../generated/{pictures[-1]})")
        plt.close("all")
        return "\n\n".join(parts)

    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(DOCS.parent / "examples", "examples")
        text = EXAMPLE.sub(followed_by_results, text)
    if not pictures:
        raise SystemExit(f"{guide.name} draws no picture")
    return text


if __name__ == "__main__":
    guide = Path(sys.argv[1]).resolve()
    GENERATED.mkdir(exist_ok=True)
    (GENERATED / f"{guide.stem}.txt").write_text(with_results(guide))
