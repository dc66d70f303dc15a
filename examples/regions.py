"""Synchrony between brain regions in place of electrodes, by a beamformer on a spherical head.

    python examples/regions.py rest.edf regions.csv    # make the weights from a minute or more of this person's EEG
    rtsync run --spatial regions.csv --measure ciplv,ciplv_p

With --stream, the example does the second step itself, and prints the lagged coupling of each pair of regions. A sphere
is a rough head, so the regions are rough too, and they still leak into one another without delay. The live stream must
have the channels and the reference of the recording.
"""

import argparse
import csv
import subprocess
import sys

import mne
import numpy as np

import rtsync

# Metres from the middle of the head: to the right, to the front and up.
REGIONS = {
    "frontal": (0.0, 0.05, 0.035),
    "left_motor": (-0.04, 0.0, 0.05),
    "right_motor": (0.04, 0.0, 0.05),
    "visual": (0.0, -0.06, 0.01),
}


def read_eeg(path: str) -> mne.io.BaseRaw:
    """The electrodes that have a place in the 10-05 system, in the alpha band and with an average reference."""
    raw = mne.io.read_raw(path, preload=True)
    raw.rename_channels(lambda label: label.removeprefix("EEG ").strip(". "))
    standard = next(name for name in ("colin27_1005", "standard_1005") if name in mne.channels.get_builtin_montages())
    raw.set_montage(standard, match_case=False, on_missing="ignore")
    raw.pick([channel["ch_name"] for channel in raw.info["chs"] if np.isfinite(channel["loc"][0])])
    return raw.filter(8, 12).set_eeg_reference(projection=True)


def forward_model(info: mne.Info) -> mne.Forward:
    """How a dipole in each region reaches the electrodes."""
    sphere = mne.make_sphere_model("auto", "auto", info)
    offsets = np.array(list(REGIONS.values()))
    outward = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
    space = mne.setup_volume_source_space(pos={"rr": sphere["r0"] + offsets, "nn": outward})
    return mne.make_forward_solution(info, None, space, sphere)


def region_weights(raw: mne.io.BaseRaw) -> np.ndarray:
    """A row for each region. The beamformer is linear, so applying it to an identity matrix gives its weights."""
    beamformer = mne.beamformer.make_lcmv(
        raw.info, forward_model(raw.info), mne.compute_raw_covariance(raw), reg=0.1, pick_ori="max-power"
    )
    identity = mne.io.RawArray(np.eye(len(raw.ch_names)), raw.info)
    weights = mne.beamformer.apply_lcmv_raw(identity, beamformer).data.real  # With NumPy 2.5 their type is complex.
    return weights / np.linalg.norm(weights, axis=1, keepdims=True)


def show(weights: str, stream: str, seconds: float) -> None:
    source = ["--spatial", weights, "--stream", stream, "--name", f"{stream}-regions"]
    measure = ["--measure", "ciplv", "--window", "4", "--rate", "1"]
    with subprocess.Popen([sys.executable, "-m", "rtsync", "run", *source, *measure]) as process:
        try:
            with rtsync.subscribe(f"{stream}-regions-ciplv", timeout=60) as frames:
                for _, frame in zip(range(round(seconds)), frames, strict=False):
                    print(*(f"{a}-{b} {frame['alpha', a, b]:.2f}" for a, b in frame.pairs), sep="  ", flush=True)
        finally:
            process.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recording")
    parser.add_argument("weights")
    parser.add_argument("--stream", metavar="NAME", help="the live EEG stream to process")
    parser.add_argument("--duration", type=float, default=60, metavar="SECONDS")
    arguments = parser.parse_args()
    mne.set_log_level("error")
    raw = read_eeg(arguments.recording)
    rows = [[name, *row] for name, row in zip(REGIONS, region_weights(raw).tolist(), strict=True)]
    with open(arguments.weights, "w", newline="", encoding="utf-8") as file:  # noqa: PTH123
        csv.writer(file).writerows([["region", *raw.ch_names], *rows])
    if arguments.stream:
        show(arguments.weights, arguments.stream, arguments.duration)


if __name__ == "__main__":
    main()
