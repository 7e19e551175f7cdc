"""This folder draws the plots of one or more runs, and joins them into one HTML page that works offline.

Read the modules in this order:

1. ``one_trial`` holds the series of one trial, and ``trials`` puts several on a common ``axis`` and averages their
   ``curves``.
2. ``panels`` lists every plot, and ``choice`` picks those that suit the runs.
3. ``evolution``, ``populations``, ``studies``, ``cascades``, ``surfaces``, ``grains`` and ``lives`` draw the panels,
   with the charts and colours of ``drawing``. Each of their functions draws some ``Trials`` on a matplotlib ``Axes``.
4. ``figures`` lays the panels out, and has the public ``plot``.
5. ``page`` assembles the HTML, with ``markup``, from the figures, the ``notes``, the ``tables``, the ``micrographs``
   and the 3D view, whose data ``view_3d`` prepares for ``viewer.js``.

The commands also use ``output`` to write files, ``phrases`` for their wording, and ``progress`` for a progress bar.
"""
