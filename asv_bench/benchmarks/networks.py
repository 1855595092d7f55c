"""Random ReLU networks, and CROWN (Zhang et al., 2018) in floats as their oracle."""

import itertools

import numpy as np

import jitdag as jd


def random_layers(rng, sizes):
    return [
        (rng.normal(size=(m, n)) / np.sqrt(n), 0.1 * rng.normal(size=m))
        for n, m in itertools.pairwise(sizes)
    ]


def evaluate(layers, x, activation=lambda t: np.maximum(t, 0)):
    for weights, bias in layers[:-1]:
        x = activation(weights @ x + bias)
    return layers[-1][0] @ x + layers[-1][1]


def traced(layers, *activation):
    return jd.trace(lambda x: evaluate(layers, x, *activation), layers[0][0].shape[1])


def crown(layers, lo, hi):
    """The ends of each output, with every hidden layer bounded by the same backward pass."""
    lines = []
    for depth, (weights, bias) in enumerate(layers):
        a, c = np.vstack([weights, -weights]), np.concatenate([bias, -bias])
        for k in reversed(range(depth)):
            below, above, height = lines[k]
            c = c + a.clip(max=0) @ height
            a = a.clip(min=0) * below + a.clip(max=0) * above
            a, c = a @ layers[k][0], c + a @ layers[k][1]
        least, most = np.split(c + a.clip(min=0) @ lo + a.clip(max=0) @ hi, 2)
        most = -most
        left, right = least.clip(max=0), most.clip(min=0)
        above = right / (right - left)
        lines.append((1.0 * (right > -left), above, -above * left))
    return least, most
