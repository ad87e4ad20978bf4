"""Reads MIRIAD through pyuvdata. The format has no index, so a data set is loaded whole."""

from __future__ import annotations

import os
from functools import cached_property
from pathlib import Path
from typing import Any

from tercet._errors import InputError, require
from tercet._sources.offline import offline_astropy
from tercet._sources.table import Table
from tercet._sources.uvdata import UVDataTable

_MEMORY_PER_BYTE = 6  # what pyuvdata needs while it reads


def open_tables(path: Path) -> list[Table]:
    need = _MEMORY_PER_BYTE * (path / "visdata").stat().st_size
    if need > (have := os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")):
        raise InputError(
            f"MIRIAD data are loaded whole, and these need about {need / 1e9:.0f} GB of the "
            f"{have / 1e9:.0f} GB here; split them by time"
        )
    return [MiriadTable(path)]


class MiriadTable(UVDataTable):
    _HANDLES = ("_uv",)

    def __init__(self, path: Path) -> None:
        self._absolute = path.absolute()
        super().__init__(self._uv, path)

    @cached_property
    def _uv(self) -> Any:
        pyuvdata = require("pyuvdata", "formats", "Reading MIRIAD")
        with offline_astropy():
            return pyuvdata.UVData.from_file(
                str(self._absolute), file_type="miriad", run_check=False, background_lsts=False
            )
