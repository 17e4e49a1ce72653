"""Run a tutorial, and write it into the manual with its output and figures.

    python examples/render.py examples/rainfall.py WORK [--data FOLDER]

The tutorial runs in the folder WORK, and may reuse a fit that it left there. FOLDER holds
mprecip.Rdata, in place of the download. A tutorial is a script in cells, which Jupyter (through
Jupytext), VS Code and Spyder open as a notebook. A cell that draws is headed `# %% name: caption`.
"""

import argparse
import contextlib
import io
import os
import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parents[1] / "docs"


def cells(script):
    """Each cell's heading and text."""
    parts = re.split(r"^# %% ?(.*)\n", script.read_text("utf-8"), flags=re.MULTILINE)
    return [(head, text.strip()) for head, text in zip(parts[1::2], parts[2::2], strict=True)]


def as_markdown(heading, text):
    if heading == "[markdown]":
        return re.sub(r"^# ?", "", text, flags=re.MULTILINE)
    return f"```python\n{text}\n```"


def output_of(code, namespace):
    """What the code prints, with this package's warnings where they came."""
    printed, show = io.StringIO(), warnings.showwarning

    def show_ours(message, category, *where):
        if category.__module__.startswith("pymc_maxid"):
            print(f"{category.__name__}: {message}", file=printed)
        else:
            show(message, category, *where)

    with warnings.catch_warnings(), contextlib.redirect_stdout(printed):
        warnings.showwarning = show_ours
        exec(code, namespace)
    return re.sub(r" +$", "", printed.getvalue(), flags=re.MULTILINE).strip("\n")


def render(script, docs=DOCS):
    """Run the tutorial in the current folder, and write its page and figures within `docs`."""
    blocks, namespace = [f"<!-- Made from examples/{script.name} by examples/render.py. -->"], {}
    for folder in ("images", "tutorials"):
        (docs / folder).mkdir(parents=True, exist_ok=True)
    for heading, text in cells(script):
        blocks.append(as_markdown(heading, text))
        if heading == "[markdown]":
            continue
        if output := output_of(text, namespace):
            blocks.append(f"```text\n{output}\n```")
        if heading:
            name, caption = heading.split(": ", 1)
            figure = plt.figure(plt.get_fignums()[-1])
            figure.savefig(docs / f"images/{name}.png", dpi=100, bbox_inches="tight")
            blocks.append(f"![{caption}](../images/{name}.png)")
        plt.close("all")
    blocks.append(f"This page is `examples/{script.name}`, which runs as a script or a notebook.")
    (docs / f"tutorials/{script.stem}.md").write_text("\n\n".join(blocks) + "\n", "utf-8")
    return namespace


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("script", "work", "--data"):
        parser.add_argument(name, type=lambda text: Path(text).resolve())
    args = parser.parse_args()
    if args.data:
        os.environ["PYMC_MAXID_DATA"] = str(args.data)
    plt.switch_backend("Agg")
    args.work.mkdir(parents=True, exist_ok=True)
    with contextlib.chdir(args.work):
        render(args.script)


if __name__ == "__main__":
    main()
