"""What the user should know of the plugins that are installed."""

from tiltwright.align.methods import method_plugins
from tiltwright.io.plugin_reader import reader_plugins
from tiltwright.workflow.export.formats import export_plugins


def plugin_notices() -> list[str]:
    """One for each plugin that cannot be used."""
    kinds = (method_plugins(), reader_plugins(), export_plugins())
    return [notice for plugins in kinds for notice in plugins.broken.values()]
