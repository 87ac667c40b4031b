"""The accuracy of the CTF's fit and correction, and the fit's cost.

python benchmarks/ctf.py [accuracy] [real] [correction] [cost] [--peer PYTHON]

PYTHON is that of an environment with torch-ctf-estimation and mrcfile.
"""

import argparse
import subprocess
from dataclasses import replace

import mrcfile
import numpy as np
from commands import measured, project_of
from ctf_series import VARIANTS, variant_files
from scipy import fft
from series import CACHE, MissingData, data_path, true_alignment

import tiltwright
from tiltwright.ctf.estimate import fit_spectra
from tiltwright.ctf.focus import Measured
from tiltwright.ctf.settings import CtfSettings
from tiltwright.ctf.spectra import PolarGrid, Spectra
from tiltwright.ctf.transfer import chi, wavelength
from tiltwright.model.ctf import Optics
from tiltwright.model.progress import Progress
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.quality.resolution import fourier_shell_correlation
from tiltwright.workflow.ctf import ring_pretilt, with_ctf

_PEER = """
import sys, time, mrcfile, torch
from torch_ctf_estimation import CTFFittingParams, OpticalParams, estimate_ctf
torch.set_num_threads(1)
optics = OpticalParams(
    pixel_spacing_angstroms=1.35, voltage_kev=300.0, spherical_aberration_mm=2.7, amplitude_contrast_fraction=0.07
)
fitting = CTFFittingParams(
    defocus_grid_resolution=(1, 1, 1), frequency_fit_range_angstroms=(30.0, 7.0), defocus_range_microns=(0.5, 9.0),
    patch_sidelength=256,
)
views = mrcfile.mmap(sys.argv[1]).data
for view in views[:4]:
    began = time.process_time()
    estimate_ctf(torch.tensor(view), optics, fitting)
    print(time.process_time() - began)
"""


def simulated(variant):
    stem = variant_files(*variant)
    truth = dict(np.load(f"{stem}.truth.npz"))
    return project_of(tiltwright.open_series(f"{stem}.mrc"), true_alignment(truth)), truth, stem


def accuracy():
    # The referee adds its amplitude contrast as a constant, which unlike a real one does not shift the rings.
    print("defocus  amplitude contrast  error: mean, median, 95 %  astigmatism's error  hand  pre-tilt  doubtful")
    for variant in VARIANTS:
        project, truth, _ = simulated(variant)
        _, defocus, pretilt, (half, angle) = variant
        for contrast in (0.07, 0.0):
            fitted = with_ctf(project, CtfSettings(amplitude_contrast=contrast), Progress())
            ctf = fitted.ctf
            errors = ctf.defoci - truth["defocus"]
            print(
                f"{defocus} Å  {contrast:4}  {errors.mean():5.0f} {np.median(abs(errors)):4.0f}",
                f"{np.quantile(abs(errors), 0.95):4.0f} Å  {ctf.u[0] - ctf.v[0] - 2 * half:4.0f} Å",
                f"{(ctf.angles[0] - angle + 90) % 180 - 90:4.1f}°  {ctf.hand(project.alignment)} (-1)",
                f" {ring_pretilt(fitted):.1f}° ({pretilt})  {ctf.fit.doubtful.sum()}",
                flush=True,
            )


def real():
    data, errors = np.load(data_path("thon-rings/spectra.npz")), []
    optics = Optics(float(data["kV"]), float(data["cs_mm"]), float(data["amplitude_contrast"]))
    grid = PolarGrid(len(data["spectra"][0]), float(data["pixel_A"]))
    for amplitudes, theirs in zip(data["spectra"], data["ctffind"], strict=True):
        power = grid.binned(np.fft.ifftshift(amplitudes.astype(float)) ** 2)
        spectra = Spectra.of_powers(grid, power[None, None], np.ones((1, 1)), np.zeros((1, 2)))
        ctf = fit_spectra(Measured(spectra, tiltwright.Alignment.unaligned([0.0]), optics), CtfSettings(), Progress())
        errors.append(abs(np.r_[ctf.u, ctf.v, ctf.angles] - theirs))
    print("Real spectra, furthest from CTFFIND: u {:.0f} Å, v {:.0f} Å, angle {:.1f}°".format(*np.max(errors, axis=0)))


def correction():
    project, _, stem = simulated(VARIANTS[0])
    box = {"binning": 2, "thickness": 400, "pretilt": float(VARIANTS[0][2]), "crop": (-800, 800, -256, 256)}
    specimen = project.series.replace(data=np.load(f"{stem}.mass.npy", mmap_mode="r"), path=None)
    as_it_is = PreparationSettings(kind="slab", contrast="bright", logarithm=False, hot_pixels=False)
    truth = tiltwright.reconstruct_volume(replace(project, series=specimen, preparation=as_it_is), settings=box)
    (frequencies, plain), (_, corrected) = (
        fourier_shell_correlation(tiltwright.reconstruct_volume(each, settings=box), truth)
        for each in (project, with_ctf(project, CtfSettings(), Progress()))
    )
    spacings = 2 * project.series.pixel_size / frequencies
    print(f"FSC against the true specimen; the first zero is at {np.sqrt(wavelength(300) * VARIANTS[0][1]):.0f} Å")
    for row in list(zip(spacings, plain, corrected, strict=True))[15::2]:
        print("  {:5.1f} Å  plain {:6.3f}  corrected {:6.3f}".format(*row))


def large_series():
    """41 x 4096² at 1.35 Å: ice at one defocus, moved from view to view, under fresh noise."""
    file, rng = CACHE / "large-ice.mrc", np.random.default_rng(0)
    if not file.exists():
        squared = fft.fftfreq(4096, 1.35)[:, None] ** 2 + fft.rfftfreq(4096, 1.35) ** 2
        ice = fft.irfft2(fft.rfft2(rng.normal(size=(4096, 4096))) * np.sin(chi(Optics(), squared, 30000.0)))
        with mrcfile.new_mmap(partial := file.with_suffix(".partial"), (41, 4096, 4096), 2, overwrite=True) as mrc:
            for index, view in enumerate(mrc.data):
                view[:] = 30 + np.roll(ice, 97 * index) + 2 * rng.standard_normal(ice.shape, np.float32)
            mrc.voxel_size = 1.35
        partial.rename(file)
    return tiltwright.open_series(file, "-40:40:2", axis=85)


def cost(peer):
    series, file = large_series(), CACHE / "large-ice.tiltwright.json"
    file.unlink(missing_ok=True)
    tiltwright.save_project(project_of(series, series.unaligned()), file)
    ours = measured("ctf", file)
    print(f"tiltwright ctf of 41 x 4096²: {ours.cpu:.1f} CPU s, {ours.gigabytes:.2f} GB")
    if peer:
        output = subprocess.run([peer, "-c", _PEER, series.path], check=True, stdout=subprocess.PIPE).stdout
        cpu = len(series) * min(map(float, output.split()))
        print(f"torch-ctf-estimation, 41 times its fastest view: {cpu:.0f} CPU s, {cpu / ours.cpu:.1f} times ours")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=["accuracy", "real", "correction", "cost"])
    parser.add_argument("--peer")
    arguments = parser.parse_args()
    parts = {"accuracy": accuracy, "real": real, "correction": correction, "cost": lambda: cost(arguments.peer)}
    for part in arguments.parts:
        try:
            parts[part]()
        except MissingData as missing:
            print(f"`{part}` is left out. {missing}")
