"""A stand-in for a planning system: it exports objects, and keeps what it is sent."""

import queue
from collections.abc import Sequence
from io import BytesIO
from typing import Self

from pydicom import Dataset, dcmread
from pynetdicom import AE, evt, register_uid
from pynetdicom.events import Event
from pynetdicom.service_class import StorageServiceClass

from dosenode.errors import UnavailableError
from dosenode.iod.classes import KINDS, RT_DOSE_HISTOGRAM, RT_DOSE_IMAGE

AE_TITLE = "TPS"
HOST = "127.0.0.1"


class PlanningSystem:
    def __init__(self) -> None:
        register_uid(RT_DOSE_IMAGE, "RTDoseImageStorage", StorageServiceClass)
        register_uid(RT_DOSE_HISTOGRAM, "RTDoseHistogramStorage", StorageServiceClass)
        self._inbox: queue.Queue[Dataset] = queue.Queue()
        self._entity = AE(AE_TITLE)
        for sop_class in KINDS:
            self._entity.add_supported_context(sop_class)

    def __enter__(self) -> Self:
        server = self._entity.start_server(
            (HOST, 0), block=False, evt_handlers=[(evt.EVT_C_STORE, self._keep)]
        )
        assert server is not None
        self.port = int(server.server_address[1])
        return self

    def __exit__(self, *_: object) -> None:
        self._entity.shutdown()

    def export(self, objects: Sequence[Dataset], port: int, called_title: str) -> None:
        sender = AE(AE_TITLE)
        for sop_class, syntax in {(ds.SOPClassUID, ds.file_meta.TransferSyntaxUID) for ds in objects}:
            sender.add_requested_context(sop_class, syntax)
        association = sender.associate(HOST, port, ae_title=called_title)
        if not association.is_established:
            raise UnavailableError(f"The demo's node did not answer on port {port}.")
        try:
            for ds in objects:
                if (answer := association.send_c_store(ds)).get("Status") != 0:
                    raise UnavailableError(f"The demo's node refused an object: {answer.get('ErrorComment')}")
        finally:
            association.release()

    def next_received(self, seconds: float) -> Dataset:
        try:
            return self._inbox.get(timeout=seconds)
        except queue.Empty:
            raise UnavailableError(f"The demo's node sent nothing back within {seconds:g} s.") from None

    def _keep(self, event: Event) -> int:
        self._inbox.put(dcmread(BytesIO(event.encoded_dataset())))
        return 0
