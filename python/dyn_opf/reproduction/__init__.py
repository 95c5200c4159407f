"""Run the paper's experiments, and set our figures beside the published ones."""
