"""Where channels come from: random models, ray-traced pools and files."""
