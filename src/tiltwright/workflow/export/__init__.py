"""Handing an alignment over to other programs: a module for each, and their table in `formats`."""

from tiltwright.workflow.export.aligned import write_aligned_stack
from tiltwright.workflow.export.formats import Exported, all_formats, export_project, format_named, missing_settings

__all__ = ["Exported", "all_formats", "export_project", "format_named", "missing_settings", "write_aligned_stack"]
