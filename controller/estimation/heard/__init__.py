"""Gains from what was heard: a radio measures a link only when it decodes a frame on it.

`samples` keeps each link's latest measurements, and `wiener` predicts the present from them, with the statistics that
`covariance` learns. `tracking` follows each link's mean. `silence` notices the frames that were not heard, and
`sounding` sends frames so that unknown and stale links are measured. `exploration` has the policy try stale links with
its data. `calls` joins them to the slot loop.
"""
