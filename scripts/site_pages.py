"""MkDocs hooks that add to the site what lies outside docs/, and the signatures of the public names."""

from pathlib import Path

from mkdocs.structure.files import File

import tiltwright

ROOT = Path(__file__).resolve().parents[1]


def on_files(files, config):
    for source, page in (("README.md", "index.md"), ("CONTRIBUTING.md", "contributing.md")):
        text = (ROOT / source).read_text("utf-8").replace("](docs/", "](").replace("](CONTRIBUTING", "](contributing")
        files.append(File.generated(config, page, content=text))
    for picture in sorted((ROOT / "screenshots").glob("*.png")):
        files.append(File.generated(config, f"screenshots/{picture.name}", abs_src_path=str(picture)))
    entries = "\n\n".join(f"::: tiltwright.{name}" for name in tiltwright.__all__)
    files.append(File.generated(config, "signatures.md", content=f"# Python signatures\n\n{entries}\n"))
    return files


def on_page_markdown(markdown, **_):
    return markdown.replace("](../screenshots/", "](screenshots/")
