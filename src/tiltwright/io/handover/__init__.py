"""The files of the programs before and after us in a cryo pipeline (docs/formats.md#exports)."""
