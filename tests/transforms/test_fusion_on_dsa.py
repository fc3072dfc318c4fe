"""The fused channels on real recordings, against calculations that use neither VQF nor harjax's filters."""

import numpy as np
import pytest
from helpers import read
from scipy import ndimage, stats
from scipy.spatial.transform import Rotation

from harjax.transforms import fusion


@pytest.fixture(scope="module")
def torso(real):
    return read(real / "dsa-first-40s.zip", name="dsa", channels=["torso"])


def recordings(data, *classes):
    return [data.signal[a:b].astype(float) for a, b in data.spans() if data.classes[data.labels[a]] in classes]


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def test_the_gyroscope_turns_the_magnetic_field_in_radians_at_25_hz(torso):
    """A fixed direction, seen from a body that turns at w, changes by -w x v. Differences flatten it a little."""
    x = np.stack(recordings(torso, "walking"))
    field = unit(x[..., 6:])
    seen, expected = np.gradient(field, 1 / torso.rate, axis=1), -np.cross(x[..., 3:6], field)
    for axis in range(3):
        line = stats.linregress(expected[..., axis].ravel(), seen[..., axis].ravel())
        assert line.slope == pytest.approx(1, abs=0.2)
        assert line.rvalue > 0.9


def test_the_orientation_agrees_with_gravity_and_the_compass(torso):
    """This gyroscope has a bias of 0.02 rad/s. The filter lets it act for 3 s on the tilt and 9 s on the heading."""
    for x in recordings(torso, "sitting", "standing", "lying on back", "lying on side"):
        roll, pitch, yaw = fusion.Orientation(torso.channels, torso.rate).push(x).T
        ours = Rotation.from_euler("ZYX", np.c_[yaw, pitch, roll][-250:]).mean()
        measured = unit(x[-250:].mean(0).reshape(3, 3)[[0, 2]])
        theirs, _ = Rotation.align_vectors([[0, 0, 1], [0, 1, 0]], measured, weights=[np.inf, 1])
        assert np.degrees(np.arccos(ours.apply(measured[0])[2])) < 5
        assert np.degrees((ours * theirs.inv()).magnitude()) < 15


def test_linear_acceleration_is_what_a_slow_average_leaves(torso):
    for x in recordings(torso, "walking", "running"):
        ours = fusion.fuse(np.pad(x[None, 400:550], ((0, 0), (0, 0), (0, 3))), torso.channels, torso.rate, "tilt")[0]
        theirs = (x[:, :3] - ndimage.gaussian_filter1d(x[:, :3], torso.rate, axis=0))[400:550]
        assert np.linalg.norm(ours[:, :3] - theirs) < 0.2 * np.linalg.norm(theirs)
