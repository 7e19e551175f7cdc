"""Where the material is, in a box that also holds vacuum. Every later stage goes by this."""
