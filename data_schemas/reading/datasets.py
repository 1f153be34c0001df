"""Public data sets, downloaded once, checked against their hash and cached."""

import logging
import os
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path

import pandas as pd

from ..core.errors import InputError, suggestion
from ..core.hashes import digest
from ..tables.numerals import whole_if_possible
from ..tables.table import Table
from .world_tables import read_icio_2022, read_wiod_2011, read_wiod_2014

Frames = Mapping[str, pd.DataFrame]


def _read_r(file: Path) -> Frames:
    from ..formats.labelled import r_frames
    from ..formats.unpack import unpack

    return r_frames(unpack(file.read_bytes(), file.name))


@dataclass(frozen=True)
class Source:
    """A file in a public repository, and how each of its tables is made from its data frames."""

    url: str
    sha256: str
    tables: Mapping[str, Callable[[Frames], pd.DataFrame]]
    read: Callable[[Path], Frames] = _read_r

    @property
    def file(self) -> str:
        return self.url.rpartition("/")[2]


def _flows(frames: Frames) -> pd.DataFrame:
    names = {"exporter": "origin", "importer": "destination", "tariff_cfl": "tariff_nafta"}
    kept = ["sector", "origin", "destination", "value", "tariff", "tariff_nafta"]
    return frames["cp2015_nafta.trade"].rename(columns=names)[kept]


def _sectors(frames: Frames) -> pd.DataFrame:
    flows, theta = _flows(frames), frames["cp2015_nafta.theta"]
    traded = flows.loc[(flows["origin"] != flows["destination"]) & (flows["value"] > 0), "sector"]
    tradable = theta["sector"].isin(traded).astype(int)
    return pd.DataFrame({"sector": theta["sector"], "tradable": tradable, "theta": theta["value"]})


def _as_read(*parts: str) -> dict[str, Callable[[Frames], pd.DataFrame]]:
    return {part: itemgetter(part) for part in parts}


_GITHUB = "https://raw.githubusercontent.com"
_TARIFF_WAR = f"{_GITHUB}/ahmadlp/tariffwar/98636984981426dd17be3a9e532973a2995ce601/mat"
SOURCES = {
    # Yotov, Piermartini, Monteiro and Larch (2016), through the R package tradepolicy (CC BY 4.0)
    "wto_guide": Source(
        f"{_GITHUB}/pachadotdev/tradepolicy/342a6553e67f53912212a35674e066f9344dd655"
        "/data/agtpa_applications.rda",
        "b12e7e336d5d444aba1e38014a8776ccee58c9110d8dcf6d50fe0a4195375610",
        {"panel": lambda frames: frames["agtpa_applications"]},
    ),
    # Caliendo and Parro (2015), through the R package cp2015 (MIT)
    "caliendo_parro": Source(
        f"{_GITHUB}/paulofelipe/cp2015/ecf59b9198732cdfa634203c4d8ddf14e8272790"
        "/data/cp2015_nafta.rda",
        "4b7af12b974479dced3b9fd32bbecf1cc2d8cb9b54dd7c56c9f10964200d6fb0",
        {
            "flows": _flows,
            "inputs": lambda frames: frames["cp2015_nafta.intermediate_consumption"],
            "value_added": lambda frames: frames["cp2015_nafta.value_added"],
            "final": lambda frames: frames["cp2015_nafta.final_consumption"],
            "sectors": _sectors,
        },
    ),
    # OECD's inter-country input-output tables with Teti's tariffs, assembled by Lashkaripour
    "icio_2022": Source(
        f"{_TARIFF_WAR}/ICIO2022.mat",
        "2f14a0b2e19a39bf29135c399eae7418f9d9cd84ff914d0442a6092de9135c77",
        _as_read("flows", "sectors", "totals"),
        read_icio_2022,
    ),
    # WIOD's 2016 release (CC BY 4.0) with Teti's tariffs, assembled by Lashkaripour
    "wiod_2014": Source(
        f"{_TARIFF_WAR}/WIOD2014.mat",
        "62308f56a87c8cb223f2e93998d1a896dc4fddbc62be445f72d5b8f16c64fea3",
        _as_read("flows", "sectors", "totals"),
        read_wiod_2014,
    ),
    # WIOD's 2013 release, through Quast and Reiter's R package wiod (GPL-3)
    "wiod_2011": Source(
        f"{_GITHUB}/bquast/wiod/59a28ac22fbd7751ea84c0f33722b5246b0af46d/data/wiot_2011.RData",
        "8345949612ef0ed824e4e07e140b0ce0b4c77a758975116544a2db660560efb0",
        _as_read("flows", "inputs", "value_added", "final", "sectors", "totals"),
        read_wiod_2011,
    ),
}


def cache_folder() -> Path:
    """Where hatband keeps what it can make again: HATBAND_CACHE, or the user's cache folder."""
    from platformdirs import user_cache_path

    return Path(os.environ.get("HATBAND_CACHE") or user_cache_path("hatband")).expanduser()


def _find(name: str) -> tuple[Source, str]:
    family, _, part = name.partition(".")
    if family not in SOURCES or (part and part not in SOURCES[family].tables):
        known = [*SOURCES, *(f"{key}.{part}" for key in SOURCES for part in SOURCES[key].tables)]
        raise InputError(f"There is no data set '{name}'. {suggestion(name, known)}")
    return SOURCES[family], part


def checksum(name: str) -> str:
    """The SHA-256 of the file behind a data set."""
    return _find(name)[0].sha256


def table_names(name: str) -> list[str]:
    """The tables to choose among, when `name` is a data set of several; otherwise none."""
    source, part = _find(name)
    return [] if part or len(source.tables) == 1 else list(source.tables)


def dataset(name: str) -> Table:
    """A public table: "wto_guide", or one part of a data set, as in "icio_2022.flows".

    Those with parts are "icio_2022", "wiod_2014" and "wiod_2011", all in millions of US dollars,
    and "caliendo_parro". docs/datasets.md gives their tables, credit and terms.

    The file is looked for in the folder that HATBAND_DATA names, then in the cache, and is
    otherwise downloaded. Wherever it is found, its hash is checked.
    """
    source, part = _find(name)
    if parts := table_names(name):
        raise InputError(
            f"The data set {name} has several tables. Ask for one of: "
            f"{', '.join(f'{name}.{part}' for part in parts)}."
        )
    part = part or next(iter(source.tables))
    file = _local_copy(source) or _download(source)
    # The files take seconds to parse, so each table is also kept as Parquet.
    folder = cache_folder() / "data" / source.sha256[:16]
    try:
        frame = pd.read_parquet(folder / f"{part}.parquet")
    except (OSError, ValueError):
        frame = _convert(source, file, folder)[part]
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return Table(frame, name)


def _is_whole(file: Path, source: Source) -> bool:
    return digest(file) == source.sha256


def _local_copy(source: Source) -> Path | None:
    if folder := os.environ.get("HATBAND_DATA"):
        own = Path(folder).expanduser() / source.file
        if own.is_file():
            if not _is_whole(own, source):
                raise InputError(
                    f"{own} is not the published file: its SHA-256 differs. Replace it with "
                    f"{source.url}, or remove it."
                )
            return own
    cached = cache_folder() / "data" / source.file
    return cached if cached.is_file() and _is_whole(cached, source) else None


def _download(source: Source) -> Path:
    import pooch

    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        return Path(
            pooch.retrieve(
                source.url,
                f"sha256:{source.sha256}",
                fname=source.file,
                path=cache_folder() / "data",
                downloader=pooch.HTTPDownloader(timeout=30),
            )
        )
    except OSError as failure:
        problem = f"it could not be fetched and saved ({type(failure).__name__})"
    except ValueError:
        problem = "what arrived has another SHA-256 and was discarded"
    finally:
        logger.setLevel(level)
    raise InputError(
        f"Cannot download {source.file}: {problem}. Check the connection, or save {source.url} "
        "in a folder and set HATBAND_DATA to that folder."
    )


def _convert(source: Source, file: Path, folder: Path) -> dict[str, pd.DataFrame]:
    frames = source.read(file)
    tables = {}
    for part, make in source.tables.items():
        tables[part] = pd.DataFrame(
            {
                str(name): whole_if_possible(series.to_numpy(dtype=float))
                if pd.api.types.is_numeric_dtype(series)
                else series.replace("Row", "ROW").to_numpy(dtype=object)  # the rest of the world
                for name, series in make(frames).items()
            }
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as draft:
            for part, frame in tables.items():
                frame.to_parquet(Path(draft, part))
                Path(draft, part).replace(folder / f"{part}.parquet")
    except OSError:  # a cache that cannot be written only costs time
        pass
    return tables
