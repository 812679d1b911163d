"""From a user's arguments to a problem: `pose` checks them, with `grids` and `noise_options`."""
