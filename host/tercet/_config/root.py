"""The whole configuration file."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from tercet._config.schema import setting
from tercet._config.search import InterferenceSettings, SearchSettings

FORMAT_VERSION = 1
EngineName = Literal["cpu", "rtl", "pynq", "cuda"]


@dataclass(frozen=True)
class Config:
    version: int = setting(FORMAT_VERSION, minimum=1, maximum=FORMAT_VERSION)
    preset: Literal["poco", "vla"] | None = None
    engine: EngineName = "cpu"
    search: SearchSettings = field(default_factory=SearchSettings)
    interference: InterferenceSettings = field(default_factory=InterferenceSettings)
