"""Pulling objects from a peer, knowing only their UIDs and whose they are."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress

from pydicom import Dataset

from dosenode.archive import Archive, Receipt
from dosenode.config import Config
from dosenode.errors import RefusedError
from dosenode.iod.walk import UnreadableError
from dosenode.network.calling import call, describe, naming_peer, peer_named
from dosenode.network.identifiers import read_identifier, write_identifier
from dosenode.network.services import (
    PLAIN_SYNTAXES,
    STUDY_ROOT_FIND,
    STUDY_ROOT_GET,
    STUDY_ROOT_MOVE,
    storage_classes,
)
from dosenode.network.statuses import Status, is_pending
from dosenode.network.storing import store
from dosenode.network.wire.commands import Command, Operation
from dosenode.network.wire.link import Link, Message
from dosenode.network.wire.negotiation import MAX_CONTEXTS, Proposal
from dosenode.network.wire.stream import LinkLostError

_OPERATIONS = {STUDY_ROOT_GET: Operation.C_GET, STUDY_ROOT_MOVE: Operation.C_MOVE}
_MODELS = {"auto": (STUDY_ROOT_GET, STUDY_ROOT_MOVE), "get": (STUDY_ROOT_GET,), "move": (STUDY_ROOT_MOVE,)}
_MOST_RESPONSES = 100_000

_Place = tuple[str, str]  # study UID and series UID


def fetch(
    config: Config, archive: Archive, peer_name: str, uids: Sequence[str], *, patient_id: str, study_uid: str
) -> set[str]:
    """One attempt. Returns those of `uids` that the archive now holds.

    Raises UnavailableError when the peer cannot be reached, and RefusedError when it offers no retrieval.
    """
    peer = peer_named(config, peer_name)
    if wanted := set(uids) - archive.instances(uids).keys():
        models = _MODELS[peer.fetch_by]
        receipt = Receipt(peer.ae_title, config.node.ae_title, peer.host, via="network")
        with naming_peer(config, peer_name), call(config, peer_name, _proposals(config, models)) as link:
            if not (offered := [model for model in models if link.context_for(model)]):
                asked = " or ".join(_OPERATIONS[model].name.replace("_", "-") for model in models)
                raise RefusedError(f"{describe(config, peer_name)} does not accept Study Root {asked}.")
            for place, there in _locate(link, wanted, patient_id, study_uid).items():
                for model in offered:
                    if absent := there - archive.instances(list(there)).keys():
                        _retrieve(archive, link, model, place, absent, receipt)
    return set(archive.instances(uids))


def _proposals(config: Config, models: Sequence[str]) -> list[Proposal]:
    proposals = [Proposal(model, PLAIN_SYNTAXES, relational=True) for model in (STUDY_ROOT_FIND, *models)]
    if STUDY_ROOT_GET in models:
        proposals += [Proposal(name, PLAIN_SYNTAXES, reversed_roles=True) for name in storage_classes(config)]
    return proposals[:MAX_CONTEXTS]


def _locate(link: Link, wanted: Collection[str], patient_id: str, study_uid: str) -> dict[_Place, set[str]]:
    """A strict peer retrieves only by study, series and instance, so each place is looked up first."""
    if link.context_for(STUDY_ROOT_FIND) is None:
        return {(study_uid, ""): set(wanted)}
    places: dict[_Place, set[str]] = {}
    unplaced = set(wanted)
    for study, series in _places_to_search(link, patient_id, study_uid):
        for match in _find(link, _image_keys((study, series), unplaced)):
            uid = str(match.get("SOPInstanceUID"))
            place = (
                str(match.get("StudyInstanceUID") or study),
                str(match.get("SeriesInstanceUID") or series),
            )
            if uid in unplaced:
                unplaced.remove(uid)
                places.setdefault(place, set()).add(uid)
        if not unplaced:
            break
    return places


def _places_to_search(link: Link, patient_id: str, study_uid: str) -> Iterator[_Place]:
    """Everywhere at once, which most peers allow; then each series of the study, and of the patient."""
    yield "", ""
    yield from _series_of(link, study_uid)
    if patient_id:
        keys = {"QueryRetrieveLevel": "STUDY", "PatientID": patient_id, "StudyInstanceUID": ""}
        for match in _find(link, keys):
            if (other := str(match.get("StudyInstanceUID") or "")) != study_uid:
                yield from _series_of(link, other)


def _series_of(link: Link, study_uid: str) -> list[_Place]:
    keys = {"QueryRetrieveLevel": "SERIES", "StudyInstanceUID": study_uid, "SeriesInstanceUID": ""}
    matches = _find(link, keys) if study_uid else []
    return [(study_uid, str(match.SeriesInstanceUID)) for match in matches if match.get("SeriesInstanceUID")]


def _image_keys(place: _Place, uids: Collection[str]) -> dict[str, str]:
    return {
        "QueryRetrieveLevel": "IMAGE",
        "StudyInstanceUID": place[0],
        "SeriesInstanceUID": place[1],
        "SOPInstanceUID": "\\".join(sorted(uids)),
    }


def _find(link: Link, keys: Mapping[str, str]) -> list[Dataset]:
    """A query that the peer refuses has no matches."""
    matches = []
    for message in _exchange(link, Command(Operation.C_FIND, class_uid=STUDY_ROOT_FIND), keys):
        with suppress(UnreadableError):
            matches.append(read_identifier(link, message.context))
    return matches


def _retrieve(
    archive: Archive, link: Link, model: str, place: _Place, uids: Collection[str], receipt: Receipt
) -> None:
    destination = receipt.called_title if model == STUDY_ROOT_MOVE else ""
    command = Command(_OPERATIONS[model], class_uid=model, move_destination=destination)
    keys = {keyword: value for keyword, value in _image_keys(place, uids).items() if value}
    for message in _exchange(link, command, keys):
        if message.command.is_response:
            continue
        if message.command.operation is Operation.C_STORE and message.command.instance_uid in uids:
            link.respond(message, store(archive, link, message, receipt))
        else:
            link.respond(message, message.command.response(Status.NOT_AUTHORISED, "This was not asked for"))


def _exchange(link: Link, command: Command, keys: Mapping[str, str]) -> Iterator[Message]:
    """Sends a request, and yields each message that comes before its final response."""
    context = link.context_for(command.class_uid)
    assert context is not None
    link.request(context, command, [write_identifier(context, keys)])
    for _ in range(_MOST_RESPONSES):
        message = link.receive(link.limits.response_seconds)
        if message.command.is_response and not is_pending(message.command.status):
            return
        yield message
    raise LinkLostError(f"it sent over {_MOST_RESPONSES} responses to one request")
