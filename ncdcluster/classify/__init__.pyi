from .band import BandClassifier as BandClassifier
from .codelength import CodeLengthClassifier as CodeLengthClassifier
from .joint_classifier import JointCodeClassifier as JointCodeClassifier
from .lda import LDAClassifier as LDAClassifier
from .selector import ElectrodeSelector as ElectrodeSelector
from .som import SOMClassifier as SOMClassifier
