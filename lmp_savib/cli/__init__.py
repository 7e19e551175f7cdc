"""Holds the command ``lmp-savib``. Start with ``main``, which picks the module of a subcommand.

- The subcommands are ``demo``, ``run``, ``analyze``, ``summary``, ``watch``, ``report``, ``export``, ``tem``,
  ``repair`` and ``doctor``. ``analyze`` does its work in ``analyze_files`` and ``analyze_run``.
- ``flags``, ``box_flags``, ``dose_flags`` and ``start_flag`` define and interpret groups of flags.
- ``text`` prints frames, with the help of ``tables`` and ``json_output``.
"""
