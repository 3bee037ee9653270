"""BINN (Sun et al., 2023) for Dirichlet problems: a deep network, trained on the boundary integral equation.

The flux is the network's normal derivative. It needs PyTorch: pip install "bnm-bempp[binn]".
"""

import numpy as np
from baselines import NODES, rows


def _equation(elements, values):
    """matrix @ flux = right, with the flux at all Gauss nodes and then at the collocation points."""
    single, double = elements.layers(elements.centres)
    y, normals, _ = elements.sample(NODES)
    # The flux at the collocation point is subtracted under the singular integral, and added back exactly.
    rest = np.diag(elements.own_integrals() - np.einsum("iiq->i", single))
    right = values(rows(elements.centres)) / 2 + (double * given_values(elements, values)).sum(axis=(1, 2))
    matrix = np.hstack([single.reshape(len(right), -1), rest])
    return matrix, right, np.append(y, elements.centres), np.append(normals, elements.normals)


def given_values(elements, values):
    """The Dirichlet data at the Gauss nodes: (elements, 10)."""
    return values(rows(elements.sample(NODES)[0].ravel())).reshape(-1, len(NODES))


def train(elements, values, width, steps, seed=0):
    """The flux at the Gauss nodes, from four tanh layers of `width` after `steps` of Adam; and the losses."""
    import torch

    torch.manual_seed(seed)
    torch.set_num_threads(1)
    matrix, right, points, normals = _equation(elements, values)
    kind = torch.complex64 if elements.k else torch.float32
    matrix, right = torch.tensor(matrix, dtype=kind), torch.tensor(right, dtype=kind)
    points, normals = (torch.tensor(rows(z), dtype=torch.float32) for z in (points, normals))
    sizes = [2, width, width, width, width, 2 if elements.k else 1]
    layers = torch.nn.ModuleList(map(torch.nn.Linear, sizes[:-1], sizes[1:]))

    def flux():
        state, slope = points, normals
        for layer in layers[:-1]:
            state = torch.tanh(layer(state))
            slope = (1 - state * state) * (slope @ layer.weight.T)
        slope = slope @ layers[-1].weight.T
        return torch.view_as_complex(slope) if elements.k else slope[:, 0]

    optimiser, losses = torch.optim.Adam(layers.parameters(), lr=1e-3), []
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for _ in range(steps):
        optimiser.zero_grad()
        loss = (matrix @ flux() - right).abs().square().mean()
        loss.backward()
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
    return flux().detach().numpy()[: -len(right)].reshape(-1, len(NODES)), losses
