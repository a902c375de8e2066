#!/opt/venv/bin/python -I
"""Both commands, as the image starts them.

Apptainer passes on the host's variables, home and working folder. With -I, Python ignores the PYTHON* variables
and the packages in those folders. Worker processes inherit -I, and import this file again.
"""

import sys
from pathlib import Path

from bids_clustcorr._cli import demo, main

if __name__ == "__main__":
    main.run(demo.main if Path(sys.argv[0]).name == "bids-clustcorr-demo" else main.main)
