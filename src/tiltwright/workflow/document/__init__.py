"""A series that is being worked on, with its undo and its volumes. The window shows one; a script can drive one."""
