"""Gains from what was heard: a radio measures a link only when it decodes a frame on it.

| File        | Does                                                               |
| samples     | keeps each link's latest measurements                              |
| covariance  | learns how the links fade                                          |
| wiener      | predicts the present gain from those two                           |
| tracking    | follows each link's mean                                           |
| updates     | takes in a frame that was heard, or one that was not               |
| silence     | notices the frames that were not heard                             |
| sounding    | sends frames with no data, so that stale links are measured        |
| exploration | has the policy try stale links with its data                       |
| calls       | joins all this to the slot loop                                    |
"""
