import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import (
    design,
    eikonal,
    first_motions,
    full_waveforms,
    hot_loops,
    long_runs,
    main_job,
    new_user,
    picking,
    relocation,
    rough_rock,
    templates,
    wave_equation,
    workstation,
)
from focalis.core.threads import thread_count

BENCHMARKS = (
    main_job.BENCHMARKS
    | rough_rock.BENCHMARKS
    | hot_loops.BENCHMARKS
    | picking.BENCHMARKS
    | workstation.BENCHMARKS
    | design.BENCHMARKS
    | templates.BENCHMARKS
    | full_waveforms.BENCHMARKS
    | wave_equation.BENCHMARKS
    | first_motions.BENCHMARKS
    | eikonal.BENCHMARKS
    | relocation.BENCHMARKS
    | long_runs.BENCHMARKS
    | new_user.BENCHMARKS
)

if len(names := sys.argv[1:] or list(BENCHMARKS)) > 1:
    # Each runs in its own process, or its peak memory would include that of the benchmarks before it.
    sys.exit(max(subprocess.run([sys.executable, "-m", "benchmarks", name]).returncode for name in names))
chosen = BENCHMARKS[names[0]]
print(f"\n{names[0]}, on {thread_count()} threads: {chosen.__doc__}", flush=True)
with tempfile.TemporaryDirectory() as folder:
    chosen(Path(folder))
