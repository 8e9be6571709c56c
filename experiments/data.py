"""Get the real meter readings of the 20 homes and 12 plants."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import tyro

from batt_env.site_files import CUSTOMERS, PLANTS, SITE_FILES, default_data_folder
from experiments.report.console import console, prepare_folder, progress_bar
from experiments.study.shipped.originals import fetch, rewrite, sources


@dataclass(frozen=True)
class Settings:
    """Download the real meter readings of the 20 homes and 12 plants (20 MB). The same command resumes."""

    out: Path | None = None
    """The folder to write sites/ and originals/ into. By default it is in your cache, where battbench finds it."""
    local_copy: Annotated[Path | None, tyro.conf.arg(name="from")] = None
    """Download nothing, and read this copy of the folder originals/, which holds ausgrid/ and braeuer/."""
    mirror: str = sources.GITHUB
    """The server to download from. It must have the files at the same paths as GitHub has."""


def run(settings: Settings) -> int:
    if not settings.mirror.startswith(("http://", "https://")):
        raise ValueError(f"--mirror must begin with https:// or http://, got {settings.mirror!r}")
    if settings.local_copy and settings.mirror != sources.GITHUB:
        raise ValueError("give either --from or --mirror")
    out = settings.out or default_data_folder()
    prepare_folder(out)
    terminal = console()
    credits = [source.credit for source in sources.SOURCES]
    terminal.print("\n".join(["If you use these readings, credit their makers.", *credits]), soft_wrap=True)
    originals = _originals(settings, out)
    count = _write_sites(originals, out)
    terminal.print(f"Wrote {count} sites into {out / 'sites'}", soft_wrap=True)
    if out.resolve() != default_data_folder().resolve():
        terminal.print(f"To use them, set the environment variable BATTBENCH_DATA to {out.resolve()}", soft_wrap=True)
    return 0


def _originals(settings: Settings, out: Path) -> dict[str, Path]:
    """By name. All are checked before any site is written."""
    wanted = [(source, name) for source in sources.SOURCES for name in source.sha256_by_name]
    copy = settings.local_copy
    if copy and (copy / "originals").is_dir():
        copy /= "originals"
    paths: dict[str, Path] = {}
    with progress_bar("checking the originals" if copy else "downloading") as bar:
        for source, name in wanted:
            bar(len(paths), len(wanted))
            if copy:
                paths[name] = fetch.local_copy(source, name, copy)
            else:
                paths[name] = fetch.downloaded(source, name, settings.mirror, out / "originals")
    return paths


def _write_sites(originals: dict[str, Path], out: Path) -> int:
    with progress_bar("writing the sites") as bar:
        plants_kw = rewrite.plants_kw(originals)
        by_family = {
            "sydney_homes": [rewrite.home_kw(originals[f"{number}.pt"]) for number in CUSTOMERS],
            "german_plants": [plants_kw[number].to_frame("load_kw") for number in PLANTS],
        }
        sites = {
            out / files.folder / name: power_kw
            for family, files in SITE_FILES.items()
            for name, power_kw in zip(files.names, by_family[family], strict=True)
        }
        for done, (path, power_kw) in enumerate(sites.items()):
            bar(done, len(sites))
            rewrite.write_site(power_kw, path)
    return len(sites)
