"""The links: from channel matrices to beams, and to the objective's derivative by the channel.

Nothing here knows where a matrix came from. `links.py` is the entrance, and works in watts. The
other modules take channels that are scaled so that the power limit and the noise power are both 1.
H and W are [N,M,K·R], for a batch of N.
"""
