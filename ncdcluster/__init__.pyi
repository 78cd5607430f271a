from . import classify as classify
from .clustering.projection import project as project
from .clustering.quartet import quartet_tree as quartet_tree
from .clustering.silhouette import silhouette as silhouette
from .clustering.tree import Tree as Tree
from .comparison import Findings as Findings
from .comparison import compare as compare
from .compression.ncd import ncd_matrix as ncd_matrix
from .eeg.by_subject import ingest_by_subject as ingest_by_subject
from .eeg.ingest import ingest as ingest
from .eeg.simulate import simulate as simulate
from .eeg.simulate import simulate_cohort as simulate_cohort
from .errors import UserError as UserError
from .execution.driver import run as run
from .results.reading import select_subject as select_subject
from .results.rebuild import rebuild_draw as rebuild_draw
from .studies.speller.spell import spell as spell
from .studies.study_file import Study as Study

__version__: str
