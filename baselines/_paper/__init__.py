"""The paper's numerical experiments."""
