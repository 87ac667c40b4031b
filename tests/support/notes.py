from tiltwright.model.messages import kind_of


def doubts(result):
    """The notes that warn the user."""
    return [note for note in result.notes if kind_of(note) == "doubt"]
