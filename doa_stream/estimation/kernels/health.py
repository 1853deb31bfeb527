"""The running record of each sensor's behaviour."""

import numpy as np

from doa_stream.compiled import kernel
from doa_stream.model import Bools, Complexes, Floats, Ints

HEALTHY, DEAD, STUCK, WRONG = range(4)
# The rows of the record.
ABSENT, REPEATS, BADNESS = range(3)

REPEATS_TO_STICK = 8
MEMORY = 24  # frames over which a sensor's residual is averaged
CAP = 9.0  # noise powers: one outlier, however large, counts for no more
# 30% of random outliers average 3.4 with a deviation of 0.55, so neither level is crossed by chance.
CONDEMNED, CLEARED = 6.8, 5.0


@kernel
def note_samples(samples: Complexes, last: Complexes, record: Floats, faults: Ints, barred: Bools) -> bool:
    """Find sensors that give nothing, or one value while the others change. Returns whether any changed."""
    rows, sensors = samples.shape
    absent, repeats = record[ABSENT], record[REPEATS]
    seen = 0
    for row in range(rows):
        values = samples[row]
        present = same = 0
        for k in range(sensors):
            present += values[k] == values[k]
            same += values[k] == last[k]
        seen += present
        # In a still scene without noise, or a frame sent twice, a repeat means nothing.
        telling = 1.0 if 2 * same < present else 0.0
        for k in range(sensors):
            there = values[k] == values[k]
            absent[k] = (absent[k] + 1) * ~there
            repeats[k] = (repeats[k] + telling * there) * (~there | (values[k] == last[k]))
            last[k] = values[k] if there else last[k]
    # Random dropouts at this frame's rate leave some sensor silent this long once in a million rows.
    silence = max(20.0 * rows, np.log(1e6 * sensors) * samples.size / seen) if seen else np.inf
    changed = False
    for k in range(sensors):
        barred[k] = repeats[k] >= REPEATS_TO_STICK
        fault = WRONG if record[BADNESS, k] > (CLEARED if faults[k] == WRONG else CONDEMNED) else HEALTHY
        if absent[k] > silence or (absent[k] > 0 and faults[k] == DEAD):
            fault = DEAD
        elif barred[k]:
            fault = DEAD if last[k] == 0 else STUCK
        changed |= fault != faults[k]
        faults[k] = fault
    return changed


@kernel
def note_residuals(
    indices: Ints, scores: Floats, weights: Floats, noise: float, rows: int, record: Floats, refused: Bools
) -> Ints:
    """Average each sensor's capped residual. Returns those rejected by the fit or `refused` before it."""
    badness, share = record[BADNESS], 1 / (MEMORY * np.sqrt(rows))
    for i in range(indices.size):
        badness[indices[i]] += share * (min(scores[i] / noise, CAP) - badness[indices[i]])
        refused[indices[i]] |= weights[i] == 0
    outliers, count = np.empty(refused.size + 1, np.int64), 0
    for k in range(refused.size):
        outliers[count] = k
        count += refused[k]
    return outliers[:count].copy()
