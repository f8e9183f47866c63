"""Problem (14) when all the channel samples are at hand: the certified optimum, and the method of Section III."""
