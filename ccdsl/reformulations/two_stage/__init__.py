"""The forms of a second stage: the extensive form, and the cuts of the L-shaped method."""
