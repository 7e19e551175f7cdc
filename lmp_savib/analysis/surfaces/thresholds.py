"""The fixed numbers of the profiles, which whoever reads a run needs too."""

DEPTH_LAYER = 10.0  # Å; holds several planes, so that their number hardly varies
