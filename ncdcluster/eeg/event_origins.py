"""Keep all of a store's recordings to one origin of events, unless the user has named several."""

from dataclasses import dataclass

from ncdcluster.eeg.labels import Labelled, agreeing_origins
from ncdcluster.eeg.recording import Recording
from ncdcluster.eeg.settings import Settings
from ncdcluster.errors import UserError


@dataclass(frozen=True)
class _Choice:
    """Where one recording's events came from."""

    recording: str
    origin: str
    kind: tuple[str, bool]  # the format, and whether it is epoched
    available: set[str]  # every origin that it has, with events or without


def _key(origin: str) -> str:
    """One trigger channel is one origin, whichever of its bits idle high."""
    return "".join(origin.split(" less ")[0].split()).casefold()


class OriginGuard:
    """A run whose markers were not recorded must not have its button presses taken in their place."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._choices: dict[tuple[str, tuple[str, bool]], _Choice] = {}
        self._equivalent: list[set[str]] = []  # origins that some recording showed to hold the same events

    def check(self, recording: Recording, events: Labelled) -> list[str]:
        """Refuse a change of origin, or return a note where a change of format explains it."""
        names = [*recording.channels, *(each.origin for each in recording.event_sets + recording.unused_event_sets)]
        kind = recording.format_name, recording.epochs is not None
        new = _Choice(recording.name, events.origin, kind, set(map(_key, names)))
        agreeing = agreeing_origins(recording, events, self._settings.target, self._settings.nontarget)
        self._equivalent.append(set(map(_key, agreeing)))
        notes = []
        for old in self._choices.values():
            first, second = _key(old.origin), _key(new.origin)
            if any({first, second} <= group for group in self._equivalent):
                continue
            had_the_choice = first in new.available or second in old.available
            is_respelt = first.removesuffix("0") == second.removesuffix("0")  # muse-lsl's Marker and Marker0
            if had_the_choice or (old.kind == new.kind and not is_respelt):
                raise UserError(
                    f"{new.recording}: has these labels in {new.origin!r}, but the events of {old.recording} come "
                    f"from {old.origin!r}. Leave out the recording whose events are missing. If both really hold "
                    f'the stimuli, allow both with --events "{old.origin},{new.origin}".'
                )
            notes = [f"its events come from {new.origin}, and those of {old.recording} from {old.origin}"]
        self._choices.setdefault((_key(new.origin), kind), new)
        return notes
