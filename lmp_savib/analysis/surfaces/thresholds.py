"""The fixed numbers by which surfaces and depth profiles are measured. NN is the nearest-neighbour distance."""

# Faces
HEIGHT_MAP_TILE = 2.0  # NN; a tile then holds a few columns of sites, so that the atoms themselves are no roughness
MOST_HEIGHT_MAP_TILES = 128  # along an edge, which bounds the size of the stored map; a wider face gets larger tiles
LEAST_FACE_AREA = 1.0  # Å²; a polycrystal's face of which nothing is seen gets this area, so that it can be divided by

# Depth profiles
DEPTH_LAYER = 10.0  # Å; a layer holds several planes, so that their number hardly varies

# Erosion
LARGEST_OUTLINE_DISTORTION = 0.25  # a crystal that has turned or strained more since the start cannot be matched to it
OUTLINE_TEST_ENDS = 200  # of the starting outline, on which each shift is tried; more are surer, and take longer
CLEAR_OUTLINE_GAIN = 0.2  # of those ends; a shift must make this many more coincide to replace the expected one
