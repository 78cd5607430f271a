from ncdcluster.progress import *  # noqa: F403
from ncdcluster.progress import ProgressDisplay, clock  # noqa: F401
