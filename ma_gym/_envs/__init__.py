"""The simulation of a batch of episodes, and the Gymnasium fronts on it."""
