"""A project's CTF as other programs need it: with a figure for every view."""

from dataclasses import replace

import numpy as np

from tiltwright.io.handover.pairing import nearest_of
from tiltwright.io.imod import views_text
from tiltwright.model.alignment import Alignment
from tiltwright.model.ctf import Ctf
from tiltwright.model.errors import InputError


def complete_ctf(ctf: Ctf, alignment: Alignment, at_origin: bool) -> tuple[Ctf, list[str]]:
    """A view that was not fitted borrows from the nearest in tilt. Also returns a warning if it is in use.

    Some programs want the defocus `at_origin`, where the middle of the volume falls, and not in the raw view's middle.
    """
    is_known = np.isfinite(ctf.u + ctf.v + ctf.angles + ctf.phases)
    if not is_known.any():
        raise InputError("The project's CTF has no defocus for any view. Estimate it again.")
    known, offsets = np.flatnonzero(is_known), ctf.origin_offsets(alignment) * at_origin
    views = np.where(is_known, np.arange(len(is_known)), known[nearest_of(alignment.tilts, alignment.tilts[known])])
    u, v = (ctf.u + offsets)[views], (ctf.v + offsets)[views]
    borrowers = np.flatnonzero(~is_known & ~alignment.excluded)
    warning = f"Views {views_text(borrowers)} were not fitted, so each has the defocus of the nearest tilt."
    return replace(ctf, u=u, v=v, angles=ctf.angles[views], phases=ctf.phases[views]), [warning] * bool(len(borrowers))
