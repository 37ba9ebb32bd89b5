"""The compiled recursions that run backwards through the gains of `kalman`, in its notation.

With gain kₜ, which is 0 on a missing day, an error in the state moves on as Lₜ = T (I - kₜ e₀'). The two recursions are

    ρₜ = e₀ wₜ xₜ + Lₜ' ρₜ₊₁    and    Nₜ = e₀ e₀' wₜ² + Lₜ' Nₜ₊₁ Lₜ,

for weights w and a whitened series x. They give the smoother, and every outlier's statistic on every day in one pass
(de Jong and Penzer 1998, "Diagnosing shocks in time series").
"""

import numpy as np

from tsclean.arrays import Floats, Integers, Mask
from tsclean.compiled import kernel

TINY = 1e-100
"""As `kalman.TINY`. It is repeated because compiled code is renewed only when its own file changes."""


@kernel
def scores(
    phi: Floats,
    theta: Floats,
    table: Floats,
    row: Integers,
    weight: Floats,
    observed: Mask,
    whitened: Floats,
    decays: Floats,
) -> Floats:
    """s' W' x for a shape s that starts on each day: shape (decays + 2, n).

    A row for each s = (1, δ, δ², …), one for s = ψ, and last kₜ' ρₜ on missing days: the smoother's correction over Fₜ.
    """
    n, r, shapes = len(whitened), len(phi) - 1, len(decays)
    rho, running, out = np.zeros(r + 1), np.zeros(shapes), np.zeros((shapes + 2, n))
    for t in range(n - 1, -1, -1):
        k, level, through_gain, innovation = row[t], 0.0, 0.0, 0.0
        for i in range(r - 1, -1, -1):
            level += phi[i] * rho[i]
            through_gain += table[k, i + 1] * rho[i]
            innovation += theta[i + 1] * rho[i]
            rho[i + 1] = rho[i]
        additive = 0.0
        if observed[t]:
            additive = weight[t] * whitened[t] - level - through_gain
        else:
            out[shapes + 1, t] = level + through_gain
        rho[0] = 0.0 if abs(level + additive) < TINY else level + additive
        for s in range(shapes):
            total = additive + decays[s] * running[s]
            running[s] = out[s, t] = 0.0 if abs(total) < TINY else total
        out[shapes, t] = rho[0] + innovation
    return out


@kernel
def information(
    phi: Floats, theta: Floats, table: Floats, row: Integers, weight: Floats, observed: Mask, decays: Floats
) -> Floats:
    """s' W' W s for the shapes of `scores`, in the same rows. The last row is kₜ' Nₜ kₜ on missing days.

    A decaying shape joins the state as one more entry. With K = Tkₜ, its cross term g and its own term h follow
    gₜ = e₀ w² + L'(δg - NK) and hₜ = w² + K'NK - 2δ K'g + δ² h.
    """
    n, r, shapes = len(weight), len(phi) - 1, len(decays)
    big_n, out = np.zeros((r + 1, r + 1)), np.zeros((shapes + 2, n))
    cross, own = np.zeros((shapes, r + 1)), np.zeros(shapes)
    gain, lead, n_gain, n_lead = np.zeros(r), np.zeros(r), np.zeros(r), np.zeros(r)
    for t in range(n - 1, -1, -1):
        precision = weight[t] * weight[t]
        # L is a shift, but for its first column `lead`.
        for i in range(r):
            gain[i] = phi[i] + table[row[t], i + 1]
            lead[i] = -table[row[t], i + 1] if observed[t] else phi[i]
        gain_n_gain, lead_n_lead = 0.0, 0.0
        for i in range(r):
            by_gain, by_lead = 0.0, 0.0
            for j in range(r):
                by_gain += big_n[i, j] * gain[j]
                by_lead += big_n[i, j] * lead[j]
            n_gain[i], n_lead[i] = by_gain, 0.0 if abs(by_lead) < TINY else by_lead
            gain_n_gain += gain[i] * by_gain
            lead_n_lead += lead[i] * by_lead
        seen = 1.0 if observed[t] else 0.0
        out[shapes + 1, t] = (1.0 - seen) * gain_n_gain
        for s in range(shapes):
            decay, gain_cross, first = decays[s], 0.0, precision
            for i in range(r - 1, -1, -1):
                gain_cross += gain[i] * cross[s, i]
                cross[s, i + 1] = decay * cross[s, i] - seen * n_gain[i]
                first += lead[i] * cross[s, i + 1]
            cross[s, 0] = first
            own[s] = out[s, t] = precision + seen * (gain_n_gain - 2.0 * decay * gain_cross) + decay * decay * own[s]
        for i in range(r - 1, 0, -1):
            for j in range(r - 1, 0, -1):
                big_n[i, j] = big_n[i - 1, j - 1]
            big_n[i, 0] = n_lead[i - 1]
        for j in range(1, r):
            big_n[0, j] = n_lead[j - 1]
        big_n[0, 0] = precision + lead_n_lead
        for i in range(r):
            if theta[i] != 0.0:
                total = 0.0
                for j in range(r):
                    total += big_n[i, j] * theta[j]
                out[shapes, t] += theta[i] * total
    return out
