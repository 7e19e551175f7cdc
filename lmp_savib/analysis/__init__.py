"""The analysis of one frame. Start with ``pipeline.py``, which calls the stages through ``steps/``.

Each stage is a folder, with its fixed numbers in ``thresholds.py``. The data passes them in this order:

1. ``material`` tells the material from the vacuum.
2. ``lattice`` fits the crystal's lattice.
3. ``grains`` splits a polycrystal into grains. Each then passes the later stages as a crystal of its own.
4. ``straightening`` takes elastic bends out of the positions.
5. ``occupancy`` puts each atom on a site, and marks the sites that are empty, shared or strained.
6. ``dislocations`` traces dislocation lines, stacking faults and melts.
7. ``point_defects`` counts the vacancies and interstitials, also where the crystal has slipped.
8. ``phases`` leaves out the regions that fit no known structure.
9. ``loops`` finds clusters and loops by the Savi-Bhransha graph method.
10. ``surfaces`` measures the faces of a slab, and the damage against depth.
11. ``gas`` finds the gas in each void. It also tells the first stage which atom types are gas.
12. ``chemistry`` measures solute enrichment and chemical order.
"""
