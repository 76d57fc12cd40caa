import sys
from pathlib import Path

# The scripts import the files beside them, as they can when Python runs them.
sys.path += [str(Path(__file__).parents[2] / folder) for folder in ("agents", "baselines")]
