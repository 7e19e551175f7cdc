"""This folder derives time series, cascade statistics and simulated micrographs from frames that are already analysed.

``docs/observables.md`` gives the formula and unit of each series. Read the modules in this order:

1. ``series`` puts all time series together. ``by_frame`` sums a table's rows for each frame, ``settled`` says which
   frames count, and ``extent`` gives the volume and area that densities are divided by.
2. ``loop_series``, ``high_dose``, ``grains_and_order`` and ``surface_damage`` each compute the series of one topic.
3. ``cascades`` makes a row for each cascade, ``spikes`` describes its melt, and ``statistics`` averages and fits many.
4. ``paths`` follows one loop through the crystal, and estimates its diffusion coefficient.
5. ``diffraction`` holds the geometry of a transmission electron microscope (TEM), ``visibility`` says which loops it
   shows, and ``tem`` simulates its image.

``thresholds`` holds the fixed numbers, ``units`` the conversions, and ``measurements`` published data on tungsten.
"""
