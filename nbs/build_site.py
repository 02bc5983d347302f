"""Builds the manual as a site. See site.ipynb."""

import argparse
import json
import re
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from mfvpinn._basics.base import InputError, require


def prose(path: Path) -> str:
    """The Markdown of a page and of its outputs, without blocks of code."""
    text = path.read_text("utf-8")
    if path.suffix == ".ipynb":
        parts = []
        for cell in json.loads(text)["cells"]:
            if cell["cell_type"] == "markdown":
                parts.append(cell["source"])
            for output in cell.get("outputs", []):
                parts.append(output.get("data", {}).get("text/markdown", ""))
        text = "\n\n".join("".join(lines) for lines in parts)
    return re.sub(r"(?ms)^```.*?^```", "", text)


def anchors(path: Path) -> set[str]:
    """The anchors of a page's headings."""
    headings = re.findall(r"(?m)^#+ (.*\S)", prose(path))
    return {re.sub(r"[^\w -]", "", words.lower()).replace(" ", "-") for words in headings}


def broken_links(root: Path) -> list[str]:
    """The links in the manual of the checkout at `root` that lead nowhere."""
    broken = []
    for page in sorted([*root.glob("*.md"), *root.glob("nbs/**/*.ipynb")]):
        if ".ipynb_checkpoints" in page.parts:
            continue
        text = re.sub(r"`[^`]*`|\$\$[^$]*\$\$|\$[^$\n]*\$", "", prose(page))  # code and formulas
        for link in re.findall(r"\]\(([^)\s]+)\)", text):
            url = urlsplit(link)
            if url.scheme or url.netloc:
                continue
            target = page.parent / unquote(url.path) if url.path else page
            anchor = unquote(url.fragment).lower()
            if not target.is_file() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.relative_to(root)} links to {link}")
    return broken


SETTINGS = {
    "readme_nb": "none",
    "custom_sidebar": "True",
    "skip_procs": "FrontmatterProc,add_show_docs,exec_show_docs,rm_export,add_links",
    "procs": "build_site:still_outputs",
    "branch": "main",  # nbdev asks for these four, which the site does not use
    "git_url": "",
    "doc_host": "",
    "doc_baseurl": "",
}


def still_outputs(cell: Any) -> None:
    """An nbdev processor that leaves a cell only outputs that need no kernel and no script."""
    for output in list(cell.get("outputs", [])):
        data = output.get("data", {})
        if "application/vnd.jupyter.widget-view+json" in data:
            cell["outputs"].remove(output)
        elif "text/html" in data:
            data["text/markdown"] = ["```{=html}\n", "".join(data.pop("text/html")), "\n```"]


def build_site(out: Path) -> None:
    """Write the site of the checkout in the current folder into `out`."""
    if not Path("nbs/_quarto.yml").is_file():
        raise InputError("there is no nbs/_quarto.yml here; run this from the top of a checkout")
    if not shutil.which("quarto"):
        raise InputError(
            "building the site needs Quarto, which is not on the PATH; install it from "
            "https://quarto.org/docs/get-started or with `conda install -c conda-forge quarto`"
        )
    config = require("nbdev.config", "site").get_config()
    config.d.update(SETTINGS)
    shutil.rmtree("_proc", ignore_errors=True)  # nbdev's cache would keep deleted notebooks
    require("nbdev.quarto", "site").nbdev_docs.__wrapped__(n_workers=0)
    if out.resolve() != config.doc_path.resolve():
        shutil.copytree(config.doc_path, out, dirs_exist_ok=True)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Build the notebooks into a browsable site.")
    parser.add_argument("--out", type=Path, default=Path("site"))
    out = parser.parse_args(arguments).out
    try:
        build_site(out)
    except (InputError, OSError) as error:
        parser.error(str(error))
    broken = broken_links(Path.cwd())
    for line in broken:
        print(f"Broken: {line}")
    print(f"Open {out / 'index.html'}, or to search it too: python -m http.server -d {out}")
    return int(bool(broken))


if __name__ == "__main__":
    sys.exit(main())
