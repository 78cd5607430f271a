"""Telling whose recordings are whose: from BIDS names, a dictionary's keys, or a pattern for the files' names."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ncdcluster.errors import UserError
from ncdcluster.wording import listed

FIELDS = ("subject", "session", "run")
_BIDS_SUBJECT = re.compile(r"(sub-[A-Za-z0-9]+)(?:_|$)")
# Names that usually stand for a person. In BCI2000's "AAS010R01" that is AA, and the S is the session.
_LIKELY_SUBJECT = re.compile(
    r"^(.+?)S\d{3}R\d{2,3}$"
    r"|(?:^|[-_ ])((?:sub(?:j|ject)?|participant|patient|pp|vp|s|p(?!3\b|300))[-_ ]?\d+|sub(?:ject)?[-_][a-z0-9]+)",
    re.IGNORECASE,
)


class SeveralSubjectsWarning(UserWarning):
    """Recordings that go into one store seem to be of several people."""


def pattern_regex(pattern: str) -> re.Pattern[str]:
    """Matches the end of a path, from a folder or a file's name on.

    >>> pattern_regex("{subject}_Sess{session}*.fif").search("eeg/S02_Sess01-epo.fif").groupdict()
    {'subject': 'S02', 'session': '01'}
    """
    parts, seen, expression = re.split(r"(\{[^}]*\}|\*)", pattern.replace("\\", "/")), set(), ""
    for part, following in zip(parts, [*parts[1:], ""], strict=True):
        name = part[1:-1] if part.startswith("{") and part.endswith("}") else None
        if name is None:
            expression += "[^/]*" if part == "*" else re.escape(part)
        elif name not in FIELDS:
            raise UserError(f"--pattern: {part} is not understood. Use {{subject}}, {{session}}, {{run}} and *.")
        elif name in seen:
            expression += f"(?P={name})"
        else:
            # With no text to end it, a field is one word.
            expression += f"(?P<{name}>{'[^/]+?' if following else '[A-Za-z0-9]+'})"
            seen.add(name)
    if "subject" not in seen:
        raise UserError('--pattern must hold {subject}, as in "{subject}_Sess{session}-epo.fif".')
    return re.compile(f"(?:^|/){expression}$")


def files_by_subject(files: list[Path], pattern: str | None) -> dict[str, list[tuple[Path, dict[str, str]]]]:
    """Each subject's files, with the session and the run that the pattern gives each."""
    regex = pattern_regex(pattern) if pattern else None
    found, unmatched = defaultdict(list), []
    for file in files:
        if regex:
            fields = match.groupdict() if (match := regex.search(file.absolute().as_posix())) else {}
        else:
            names = (_BIDS_SUBJECT.match(part) for part in reversed((*file.absolute().parts[:-1], file.stem)))
            fields = next(({"subject": name[1]} for name in names if name), {})
        if fields:
            found[fields.pop("subject")].append((file, fields))
        else:
            unmatched.append(file)
    if unmatched:
        cause = f"--pattern {pattern!r} does not match" if pattern else "no BIDS name, such as sub-01, tells whose are"
        raise UserError(
            f'{cause} {listed(unmatched, 3)}. Give a --pattern that fits, as in "{{subject}}_Sess{{session}}-epo.fif", '
            "or leave those files out."
        )
    return dict(found)


def likely_subjects(given: Any, files: Iterable[Path]) -> list[str]:
    """The people that recordings seem to be of, from a dictionary of three levels or from the files' names."""
    if isinstance(given, Mapping) and all(
        isinstance(sessions, Mapping) and all(isinstance(runs, Mapping) for runs in sessions.values())
        for sessions in given.values()
    ):
        return list(map(str, given))
    people = {}
    for file in files:
        for name in (file.name.split(os.extsep)[0], *reversed(file.absolute().parts[-4:-1])):
            if match := _LIKELY_SUBJECT.search(name):
                people[(match[1] or match[2]).lower()] = match[1] or match[2]
                break
    return list(people.values())
