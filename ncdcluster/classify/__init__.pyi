from .band import BandClassifier as BandClassifier
from .codelength import CodeLengthClassifier as CodeLengthClassifier
from .lda import LDAClassifier as LDAClassifier
from .selector import ElectrodeSelector as ElectrodeSelector
from .som import SOMClassifier as SOMClassifier
