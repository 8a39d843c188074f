"""One YAML file says what to send, through which bench, and what counts as a pass."""

from hil.config.loader import bundled, find, load_bench, load_config, parse_config
from hil.config.model import Config

__all__ = ["Config", "bundled", "find", "load_bench", "load_config", "parse_config"]
