"""The analysis of one frame, for a running job and for files and arrays alike.

Each step below is a function in ``steps/``, and calls the stages whose folders its comment names.
"""

from dataclasses import replace

from lmp_savib.core.box import Atoms
from lmp_savib.core.compiling.loading import without_garbage_collection
from lmp_savib.frame import Frame
from lmp_savib.options import Options

from .state import BoxState
from .steps.assemble import assemble, describe_box
from .steps.composition import add_chemistry, add_type_profile
from .steps.describe import find_loops
from .steps.lines_and_defects import find_lines_and_defects, leave_out_unexplained, reconsider_grains
from .steps.occupy import put_atoms_on_sites


class Analysis(BoxState):
    """An analysis takes the frames of one box in turn, and follows its lattices from each frame to the next."""

    @without_garbage_collection()  # the first frame loads the kernels
    def frame(self, atoms: Atoms, options: Options) -> Frame:
        """Analyse one frame, of which each rank gives its own atoms. Only the root's result has contents.

        Every rank must call this, inside ``ranks.together()``.
        """
        self.begin_frame(options)
        # material, gas, lattice, grains, straightening, occupancy
        crystal = put_atoms_on_sites(self, atoms, options)
        # dislocations, point_defects
        findings = find_lines_and_defects(self, crystal)
        # phases
        crystal, findings = reconsider_grains(self, crystal, findings, options)
        crystal, findings = leave_out_unexplained(self, crystal, findings)
        box = describe_box(self, crystal, atoms, options)
        # loops: the paper's clusters, line primitives, graph, bundles and contours
        parts = find_loops(self, box, crystal, findings, options)
        # surfaces, and the boundaries of grains
        frame = assemble(self, box, crystal, parts, options)
        # chemistry
        frame = add_chemistry(self, frame, crystal, parts)
        frame = add_type_profile(self, frame, crystal)
        return replace(frame, **self.stopwatch.columns())
