"""Let a corrected criterion use the draws of the usual one.

cBIC is BIC plus a penalty for each unit of the deficit d − d_F. So among the models of one deficit
the two posteriors are the same, and cBIC's own chains need only say how probable each deficit is.
"""

from __future__ import annotations

from mosslike.selection.sample.draws import Draws


def shared(own: Draws, lent: Draws, unit: float) -> Draws:
    """Each own draw, or in its place the lent one of that moment, if it has the same deficit.

    The two runs are independent, so every such draw is from the corrected posterior. The shorter
    run is stretched to the length of the other.
    """
    draws, longer = Draws(len(own.models)), max(lent, own, key=len)
    draws.thin, length = longer.thin, len(longer)
    moments = [(t * len(own) // length, t * len(lent) // length) for t in range(length)]
    for k, (ours, theirs) in enumerate(zip(own.deficits, lent.deficits, strict=True)):
        kept = own.of_chain(k)
        offered = [
            (m, value + unit * d) for (m, value), d in zip(lent.of_chain(k), theirs, strict=True)
        ]
        draws.extend(k, [offered[j] if ours[i] == theirs[j] >= 0 else kept[i] for i, j in moments])
    return draws
