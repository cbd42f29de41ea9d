"""Formulas shaped like navigators: thin, bent valleys whose sides meet in kinks or near-kinks."""

import math

import numpy as np

from hpcsdp.navigator.samples import Request, Sample


class Island:
    """A smoothed maximum of quadratics in a sheared, bent frame. With no `softness` the kinks are true."""

    def __init__(self, seed, size=2, softness=0.02, thinness=20.0, bend=1.0, faces=5):
        random = np.random.default_rng(seed)
        self.centre = random.uniform(0.35, 0.65, size)
        rotation = np.linalg.qr(random.normal(size=(size, size)))[0]
        self.frame = np.geomspace(8, 8 * thinness, size)[:, None] * rotation
        normals = random.normal(size=(faces, size))
        self.normals = np.vstack([normals, np.eye(size), -np.ones((1, size))])
        self.offsets = random.uniform(0.7, 1.3, len(self.normals))
        self.softness, self.bend = softness, bend

    def __call__(self, point):
        plain = self.frame @ (point - self.centre)
        z, jacobian = plain.copy(), self.frame.copy()
        z[-1] += self.bend * plain[0] ** 2 / 2
        jacobian[-1] += self.bend * plain[0] * self.frame[0]
        faces = self.normals @ z - self.offsets
        top = faces.max()
        if self.softness:
            weights = np.exp((faces - top) / self.softness)
            top += self.softness * math.log(weights.sum())
        else:
            weights = (np.arange(len(faces)) == faces.argmax()).astype(float)
        gradient = weights @ self.normals / weights.sum() + 0.1 * z
        return 0.003 * (top + 0.05 * z @ z), 0.003 * gradient @ jacobian


def sample_of(function, request):
    value, gradient = function(request.point)
    hessian = None
    if request.hessian:
        shifts = 1e-9 * np.eye(len(gradient))
        hessian = np.array([function(request.point + h)[1] - function(request.point - h)[1] for h in shifts])
        hessian /= 2e-9
    return Sample(request.point, value, gradient, 0.0, hessian)


def drive(function, start, search, hessian=False, most=400):
    """The ending of search(first sample), or None after too many calls, and all the samples."""
    samples = [sample_of(function, Request(np.asarray(start, float), hessian=hessian))]
    asking = search(samples[0])
    try:
        request = next(asking)
        while len(samples) < most:
            samples.append(sample_of(function, request))
            request = asking.send(samples[-1])
    except StopIteration as stop:
        return stop.value, samples
    return None, samples
