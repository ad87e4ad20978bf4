"""The YAML configuration: one small frozen dataclass per section."""
