"""The typed scenario and its loading."""

from mmcell.scenario.document import Scenario, builtin_names, parse_value
from mmcell.scenario.sections import PLUGIN_PREFIX

__all__ = ["PLUGIN_PREFIX", "Scenario", "builtin_names", "parse_value"]
