"""From a project to a volume, or to a quick look at one."""
